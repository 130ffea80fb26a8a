"""The controller's rounds, in torch or by the kernels. Both keep the same state, and can hand it over."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import torch
from torch import Tensor

from isacnet.goals.terms import shortfall
from isacnet.kernels.constants import TINY
from isacnet.models.feedback import Feedback, Report
from isacnet.models.graph import Graph
from isacnet.models.power_gnn import PowerGNN
from isacnet.models.state import State, Trail, read
from isacnet.physics.formulas import measure
from isacnet.policies.gnn.in_kernels import BatchRounds

Powers = tuple[np.ndarray, np.ndarray]


class TorchLoop:
    """The rounds of one network, by the model's own code."""

    def __init__(self, model: PowerGNN, graph: Graph) -> None:
        self._model = model
        self._graph = graph
        self.state = model.start(graph)

    @torch.inference_mode()
    def hear(self, report: np.ndarray, sent: Powers) -> None:
        """`report` [2, K + L] has the log SINRs and SIRs, and then the log disturbances."""
        c = self._graph.coefficients
        power_w = c.pack(*(torch.from_numpy(matrix)[None].to(c.signal) for matrix in sent))
        ues, targets = self._graph.split(torch.from_numpy(report)[None].to(c.signal))
        heard = Report(ues[:, :1], ues[:, 1:], targets[:, :1])
        self.state = self._model.hear(self.state, heard, measure(c, power_w, tiny=TINY))

    @torch.inference_mode()
    def advance(self, count: int) -> tuple[np.ndarray, float]:
        """The log shares [D, K + L] after some rounds, and their largest log shortfall under the floor."""
        for _ in range(count):
            self.state = self._model.step(self._graph, self.state)
        offset = self.state.feedback.sir_offset if self.state.feedback else 0
        missing = shortfall(self._graph.goal, self.state.now.log_sir + offset).numpy(force=True)
        return self.state.log_share[0].numpy(force=True), missing.max(initial=-np.inf)

    def sir_offset(self) -> np.ndarray:
        """[L] the log of each measured SIR over the believed one."""
        known = self.state.feedback or Feedback.before_any(self.state.now)
        return known.sir_offset.flatten().numpy(force=True)


class CompiledLoop:
    """The rounds of one network in kernels. It has the methods of `TorchLoop`."""

    def __init__(self, model: PowerGNN, graph: Graph, batch: BatchRounds) -> None:
        self._model = model
        self._graph = graph
        self._batch = batch
        (self._rounds,) = batch.each

    def hear(self, report: np.ndarray, sent: Powers) -> None:
        """Take in a report [2, K + L] that was made under the powers `sent`."""
        self._rounds.hear(report, *sent)

    def advance(self, count: int) -> tuple[np.ndarray, float]:
        """The log shares [D, K + L] after some rounds, and their largest log shortfall under the floor."""
        self._batch.advance(count)
        return self._rounds.log_shares[1], self._rounds.shortfall

    def sir_offset(self) -> np.ndarray:
        """[L] the log of each measured SIR over the believed one."""
        return self._rounds.values("targets", "sir_offset")

    def _pairs(self, state: State) -> Iterator[tuple[Tensor, Any, np.ndarray]]:
        """Each tensor of a state, the index of its real entries, and where the kernels keep those."""
        assert state.trail and state.feedback
        values = self._rounds.values
        node_hidden, link_hidden = self._rounds.hidden
        k = self._graph.coefficients.num_ues
        of_links = values("links", "slot"), values("links", "node")
        yield state.log_share, of_links, values("links", "log_share")
        yield state.step, of_links, values("links", "step")
        yield state.hidden, (slice(None), values("links", "row")), link_hidden
        for own, columns in (state.ues, slice(k)), (state.targets, slice(k, None)):
            channels = own.hidden.shape[1]
            yield own.log_weight, 0, values("nodes", "log_weight")[columns]
            yield own.weight_step, 0, values("nodes", "weight_step")[columns]
            yield own.hidden, ..., node_hidden[:channels, columns]
            yield own.link_hidden, ..., node_hidden[channels:, columns]
        for tensors, owners, names in (
            (state.reports, "nodes", "surplus load budget_part binding"),
            (state.echo_reports, "targets", "echo_surplus influence balance"),
            ([state.aim], "ues", "aim"),
            (state.trail, "ues", "last_log_sinr last_log_slope used_log_slope margin"),
            (state.feedback[:7], "ues", "sinr_offset disturbance_offset count surprise unrest persistence reported_at"),
            (state.feedback[7:], "targets", "sir_offset sir_count"),
        ):
            yield from ((tensor, 0, values(owners, name)) for tensor, name in zip(tensors, names.split(), strict=True))

    @property
    def state(self) -> State:
        """The rounds' state as torch has it, to be carried over to another network."""
        fresh = self._model.start(self._graph)
        if not self._rounds.has_started:
            return fresh
        state = _with_own_tensors(
            fresh._replace(trail=Trail(*[fresh.aim] * 4), feedback=Feedback.before_any(fresh.now))
        )
        for tensor, index, values in self._pairs(state):
            tensor.numpy()[0][index] = values
        load = self._graph.budgets.busiest_load(state.log_share.exp())
        return state._replace(load=load, now=read(self._graph, state.log_share))

    @state.setter
    def state(self, state: State) -> None:
        feedback = state.feedback or Feedback.before_any(state.now)
        whole = state._replace(trail=state.trail or Trail(*[0 * state.aim] * 4), feedback=feedback)
        for tensor, index, values in self._pairs(whole):
            values[...] = tensor.numpy()[0][index]
        self._rounds.resume(state.trail is not None)


def _with_own_tensors(tree: Any) -> Any:
    """A first state uses one tensor of zeros in many places."""
    if isinstance(tree, Tensor):
        return tree.clone()
    return tree and type(tree)(*map(_with_own_tensors, tree))
