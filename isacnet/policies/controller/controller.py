"""`Controller`: one round of the GNN for each report of a running network."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor

from isacnet.config import ConfigLike
from isacnet.config.goals import OWN_FLOOR, FloorLike
from isacnet.goals.goal import Goal, GoalLike
from isacnet.goals.setup import Setup
from isacnet.models.access import trained_for
from isacnet.models.carry_over import Origins, carried_over, of_links
from isacnet.models.feedback import Report
from isacnet.models.graph import Graph, build_graph
from isacnet.models.power_gnn import PowerGNN
from isacnet.models.state import TINY, State
from isacnet.physics.coefficients import LinkCoefficients, link_coefficients
from isacnet.physics.formulas import Measurement, measure
from isacnet.physics.network import Network, checked_network
from isacnet.policies.controller.inputs import earlier_targets, earlier_ues, log_report
from isacnet.policies.floor import Reach, floor_in_reach
from isacnet.policies.last_step import search_and_secure
from isacnet.policies.search_result import SearchResult
from isacnet.scoring.allocation import Allocation
from isacnet.scoring.coverage import Coverage, coverage
from isacnet.support.errors import InputError, IsacnetWarning
from isacnet.support.machine import check_device, threads_for, without_autocast
from isacnet.support.storage import PathLike

# Rounds that let the others make room for new links, before any powers are sent.
_ROUNDS_FOR_NEW_LINKS = 8
# A UE whose believed log SINR jumps by more than this has its next report trusted as if it were its second.
_JUMP = 0.1


@dataclass(frozen=True)
class _Scene:
    """A believed network, as the rounds see it: without its coverage holes."""

    network: Network
    goal: Goal
    cover: Coverage
    coefficients: LinkCoefficients
    reach: Reach | None
    graph: Graph

    @classmethod
    def of(cls, given: Network, asked: Goal, model: PowerGNN, device: str) -> "_Scene":
        network, goal = asked.bound(given)
        whole = link_coefficients(network, torch.float32, device)
        (cover,) = coverage([network], whole)
        c = cover.reduced(whole)
        goal.check(c)
        problem, aim = goal.left_to_search(c)
        reach = None if aim.sir_floor_db is None else floor_in_reach(problem, aim.sir_floor_db)
        terms = (aim.with_floor(reach.floor_db) if reach else aim).terms(problem)
        return cls(network, goal, cover, c, reach, build_graph(problem, terms, model.settings))

    @property
    def targets(self) -> np.ndarray:
        """The mask of those that the rounds know."""
        return self.cover.lit & bool(self.graph.coefficients.num_targets)

    def link_powers(self, allocation: Allocation) -> Tensor:
        c = self.graph.coefficients
        matrices = allocation.data_power_w[self.cover.served], allocation.sensing_power_w[self.targets]
        return c.pack(*(torch.from_numpy(matrix)[None].to(c.signal) for matrix in matrices))

    def believed_under(self, power_w: Tensor) -> Measurement:
        return measure(self.graph.coefficients, power_w, tiny=TINY)


def _among(places: np.ndarray, old: np.ndarray, new: np.ndarray, device: str) -> Tensor:
    """The places of nodes in an old network, where both networks keep only the nodes that their masks mark."""
    index = np.append(np.where(old, old.cumsum() - 1, -1), -1)
    return torch.from_numpy(index[places[new]]).to(device)


class Controller:
    """Power control in a closed loop. It starts from believed gains, and corrects them by what the network measures.

        controller = isacnet.Controller(believed, goal="max-min", gain_error_db=4.0)
        allocation = controller.step()
        while running:
            allocation = controller.step(sinr=measured_sinr, disturbance_w=measured_disturbance_w)

    `goal`, `sir_floor_db`, `config` and `device` are as in `allocate`. `gain_error_db` says how far to trust the
    gains, and defaults to what the network states. `checkpoint` or `model` replace the bundled model, and must have
    been trained with `training.closed_loop_share`.
    """

    def __init__(
        self,
        network: Network,
        goal: GoalLike = None,
        sir_floor_db: FloorLike = OWN_FLOOR,
        *,
        gain_error_db: float | None = None,
        config: ConfigLike | None = None,
        checkpoint: PathLike | None = None,
        model: torch.nn.Module | None = None,
        device: str = "cpu",
    ) -> None:
        self._device = str(device)
        check_device(self._device)
        setup = Setup.of(config, goal, sir_floor_db)
        self._goal = setup.goal
        believed = checked_network(network).believed().with_gain_error(gain_error_db)
        setup.review("Controller", [believed], detects=False)
        if model is None and checkpoint in (None, "bundled"):
            checkpoint = "bundled-robust"
        trained = trained_for(self._goal, checkpoint, self._device, model)
        self._model: Any = trained.model
        if not (isinstance(self._model, PowerGNN) and self._model.extended) or trained.experience.trusts_the_belief:
            raise InputError(
                "this model cannot hear reports; leave it out, or train `bundled-robust` further with "
                "training.closed_loop_share above 0"
            )
        with self._running(believed):
            self._scene = _Scene.of(believed, self._goal, self._model, self._device)
            self._state: State = self._model.start(self._scene.graph)
        self._rounds_due: int = self._model.usual_rounds
        self._sent_w: Tensor | None = None
        """The last link powers, under which reports are made."""
        self._deaf = np.zeros(believed.num_ues, bool)
        """The UEs whose links have changed since, so that their next report tells nothing."""
        self._warned = False

    @contextmanager
    def _running(self, network: Network) -> Iterator[None]:
        with (
            threads_for(network.num_aps * network.num_ues),
            torch.inference_mode(),
            without_autocast(),
        ):
            yield

    def step(
        self,
        sinr: ArrayLike | None = None,
        disturbance_w: ArrayLike | None = None,
        effective_sir: ArrayLike | None = None,
    ) -> Allocation:
        """The next powers, from what was measured under the last ones. The first call takes no report.

        `sinr` [K] and `disturbance_w` [K], which includes the noise, are the UEs' reports, and `effective_sir` [L] the
        listeners'. All are linear, and each may be left out. A node that reports NaN goes by the belief, as corrected
        so far. A wrong report raises an `InputError`, and changes nothing.
        """
        scene = self._scene
        with self._running(scene.network):
            state = self._state
            if not (sinr is None and disturbance_w is None and effective_sir is None):
                report = self._report(sinr, disturbance_w, effective_sir)
                if self._sent_w is None:
                    raise InputError("no powers have been sent yet; the first step takes no report")
                state = self._model.hear(state, report, scene.believed_under(self._sent_w))
            for _ in range(self._rounds_due):
                state = self._model.step(scene.graph, state)
            allocation = self._allocation(state)
            self._sent_w = scene.link_powers(allocation)
        self._state = state
        self._rounds_due = 1
        self._deaf[:] = False
        return allocation

    def _report(
        self, sinr: ArrayLike | None, disturbance_w: ArrayLike | None, effective_sir: ArrayLike | None
    ) -> Report:
        scene = self._scene
        network = scene.network
        by_ue = [
            log_report("sinr", sinr, network.num_ues, "UE"),
            log_report("disturbance_w", disturbance_w, network.num_ues, "UE", network.noise_w),
        ]
        values = [np.where(self._deaf, np.nan, own)[scene.cover.served] for own in by_ue]
        by_target = log_report("effective_sir", effective_sir, network.num_targets, "target")
        values.append(np.where(scene.cover.heard, by_target, np.nan)[scene.targets])
        return Report(*(torch.from_numpy(own)[None, None].to(self._state.aim) for own in values))

    def _allocation(self, state: State) -> Allocation:
        """A round's powers, with the floor secured on the echoes as they have been corrected."""
        scene = self._scene
        c = scene.coefficients
        reach = scene.reach
        if state.feedback and state.feedback.sir_count.any():
            c = replace(c, echo_gain=c.echo_gain * state.feedback.sir_offset.exp())
            reach = None

        def answer(problem: LinkCoefficients, goal: Goal, patient: bool) -> SearchResult:
            return SearchResult.at(problem, goal, state.log_share)

        (allocation,) = search_and_secure([scene.network], c, scene.goal, answer, True, reach, finish=False)
        with warnings.catch_warnings():
            # Holes are warned of once for each network, and listed in every allocation.
            warnings.simplefilter("ignore" if self._warned else "always", IsacnetWarning)
            allocation = scene.cover.stamped(scene.cover.restored(allocation), scene.network)
        self._warned = True
        return replace(allocation, policy="controller", goal=self._goal, settled=None)

    def update(self, network: Network, previous: ArrayLike | None = None) -> None:
        """Take new believed gains, or UEs that came or left, on the same APs. What was learned of the others stays.

        `previous` [K] gives each UE's index in the last network, or −1 if it is new. By default UEs are recognised by
        `ue_name`, else by unchanged gains or positions, else by their order if there are as many as before. The next
        report has the new network's shape.
        """
        old = self._scene
        believed = checked_network(network).believed()
        if believed.num_aps != old.network.num_aps:
            raise InputError(
                f"the network has {believed.num_aps} APs, but the controller has {old.network.num_aps}; give an AP "
                "that is off a budget of 0, or make a new Controller"
            )
        believed = believed.with_gain_error(old.network.gain_error_db or 0)
        ues = earlier_ues(old.network, believed, previous)
        with self._running(believed):
            new = _Scene.of(believed, self._goal, self._model, self._device)
            origins = Origins.between(
                old.graph,
                new.graph,
                _among(ues, old.cover.served, new.cover.served, self._device),
                _among(earlier_targets(old.network, believed), old.targets, new.targets, self._device),
            )
            state = carried_over(self._state, self._model.start(new.graph), new.graph, origins)
            sent_w = None if self._sent_w is None else of_links(self._sent_w, 0 * new.graph.live, origins)
            if state.feedback:
                jumped = (state.now.log_sinr - self._state.now.log_sinr[..., origins.ues]).abs() > _JUMP
                count = torch.where(jumped, state.feedback.count.clamp_max(1), state.feedback.count)
                state = state._replace(feedback=state.feedback._replace(count=count))
            has_new_links = bool(((origins.links < 0) & (new.graph.live.flatten() > 0)).any())
        self._deaf = (ues < 0) | self._deaf[ues] | (believed.serves != old.network.serves[ues]).any(axis=1)
        self._rounds_due = max(self._rounds_due, _ROUNDS_FOR_NEW_LINKS if has_new_links else 1)
        self._warned &= new.cover.holes == old.cover.holes
        self._scene = new
        self._state = state
        self._sent_w = sent_w
