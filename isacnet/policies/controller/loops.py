"""The controller's rounds, in torch or by the kernels. Both keep the same state, and can hand it over."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import torch
from torch import Tensor

from isacnet.goals.terms import shortfall
from isacnet.kernels import feedback
from isacnet.models.feedback import Feedback, Report
from isacnet.models.graph import Graph
from isacnet.models.power_gnn import PowerGNN
from isacnet.models.state import TINY, State, Trail, read
from isacnet.physics.formulas import measure
from isacnet.policies.gnn.compiled import CompiledRounds
from isacnet.scoring.metrics import Received

Powers = tuple[np.ndarray, np.ndarray]


class TorchLoop:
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
        known = self.state.feedback or Feedback.before_any(self.state.now)
        return known.sir_offset.flatten().numpy(force=True)


class CompiledLoop:
    """The same."""

    def __init__(self, model: PowerGNN, graph: Graph, rounds: CompiledRounds) -> None:
        self._model = model
        self._graph = graph
        self._rounds = rounds

    def hear(self, report: np.ndarray, sent: Powers) -> None:
        rounds = self._rounds
        believed = Received(rounds.coefficients, *sent).totals
        feedback.heard(rounds.model, rounds.graph.ues, rounds.graph.targets, report, believed, rounds.graph.board)

    def advance(self, count: int) -> tuple[np.ndarray, float]:
        self._rounds.advance(count)
        return self._rounds.log_share, self._rounds.state.ledger["shortfall"].item()

    def sir_offset(self) -> np.ndarray:
        return self._rounds.graph.targets["sir_offset"]

    def _pairs(self, state: State) -> Iterator[tuple[Tensor, Any, np.ndarray]]:
        """Each tensor of a state, the index of its real entries, and where the kernels keep those."""
        assert state.trail and state.feedback
        graph = self._rounds.graph
        hidden = self._rounds.state
        k = len(graph.ues)
        of_links = graph.links["slot"], graph.links["node"]
        yield state.log_share, of_links, graph.links["log_share"]
        yield state.step, of_links, graph.links["step"]
        yield state.hidden, (slice(None), graph.links["row"]), hidden.link_hidden
        for own, columns in (state.ues, slice(k)), (state.targets, slice(k, None)):
            channels = own.hidden.shape[1]
            yield own.log_weight, 0, graph.nodes["log_weight"][columns]
            yield own.weight_step, 0, graph.nodes["weight_step"][columns]
            yield own.hidden, ..., hidden.node_hidden[:channels, columns]
            yield own.link_hidden, ..., hidden.node_hidden[channels:, columns]
        for tensors, records, names in (
            (state.reports, graph.nodes, "surplus load budget_part binding"),
            (state.echo_reports, graph.targets, "echo_surplus influence balance"),
            ([state.aim], graph.ues, "aim"),
            (state.trail, graph.ues, "last_log_sinr last_log_slope used_log_slope margin"),
            (
                state.feedback[:7],
                graph.ues,
                "sinr_offset disturbance_offset count surprise unrest persistence reported_at",
            ),
            (state.feedback[7:], graph.targets, "sir_offset sir_count"),
        ):
            yield from ((tensor, 0, records[name]) for tensor, name in zip(tensors, names.split(), strict=True))

    @property
    def state(self) -> State:
        """As torch has it, to be carried over to another network."""
        fresh = self._model.start(self._graph)
        if not self._rounds.state.ledger["rounds"].item():
            return fresh
        state = _with_own_tensors(
            fresh._replace(trail=Trail(*[fresh.aim] * 4), feedback=Feedback.before_any(fresh.now))
        )
        for tensor, index, values in self._pairs(state):
            tensor.numpy()[0][index] = values
        load = self._graph.ap_total(state.log_share.exp())
        return state._replace(load=load, now=read(self._graph, state.log_share))

    @state.setter
    def state(self, state: State) -> None:
        ledger = self._rounds.state.ledger
        ledger["rounds"] = 1
        ledger["has_trail"] = state.trail is not None
        feedback = state.feedback or Feedback.before_any(state.now)
        whole = state._replace(trail=state.trail or Trail(*[0 * state.aim] * 4), feedback=feedback)
        for tensor, index, values in self._pairs(whole):
            values[...] = tensor.numpy()[0][index]
        graph = self._rounds.graph
        graph.links["share"] = np.exp(graph.links["log_share"])
        graph.aps["load"] = np.bincount(graph.links["ap"], graph.links["share"], len(graph.aps))


def _with_own_tensors(tree: Any) -> Any:
    """A first state uses one tensor of zeros in many places."""
    return tree.clone() if isinstance(tree, Tensor) else type(tree)(*map(_with_own_tensors, tree))
