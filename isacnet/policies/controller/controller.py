"""`Controller`: one round of the GNN for each report of a running network."""

from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor

from isacnet.config import ConfigLike
from isacnet.config.goals import OWN_FLOOR, FloorLike
from isacnet.config.precoders import PrecoderLike
from isacnet.goals.goal import Goal, GoalLike
from isacnet.goals.setup import Setup
from isacnet.models.carry_over import Origins, carried_over
from isacnet.models.graph import Graph, build_graph
from isacnet.models.resolve import Resolved, resolve
from isacnet.physics.coefficients import LinkCoefficients
from isacnet.physics.network import Network, checked_network
from isacnet.policies.controller.inputs import checked_age, checked_report, earlier_targets, earlier_ues, in_logs
from isacnet.policies.controller.loops import CompiledLoop, Powers, TorchLoop
from isacnet.policies.floor import Reach, floor_in_reach, to_allocation, with_idle_beams
from isacnet.policies.gnn.in_kernels import BatchRounds
from isacnet.policies.last_step import search_and_secure
from isacnet.policies.registry import POLICIES
from isacnet.policies.search_result import SearchResult, floor_margin
from isacnet.scoring.allocation import Allocation
from isacnet.scoring.coverage import Coverage, coverage
from isacnet.support.errors import InputError
from isacnet.support.machine import check_device, threads_for, without_autocast
from isacnet.support.storage import PathLike
from isacnet.support.warning import gathered

# Rounds that let the others make room for new links, before any powers are sent.
_ROUNDS_FOR_NEW_LINKS = 8
# A UE whose believed log SINR jumps by more than this has its next report trusted as if it were its second.
_JUMP = 0.1
# The most steps by which a report may be late.
_OLDEST = 64


@dataclass(frozen=True)
class _Scene:
    """A believed network, as the rounds see it: without its coverage holes."""

    network: Network
    goal: Goal
    cover: Coverage
    coefficients: LinkCoefficients
    reach: Reach | None
    graph: Graph
    loop: TorchLoop | CompiledLoop
    margin: float
    """How far above the floor of the rounds a log SIR must be for their powers to stand."""

    @classmethod
    def of(cls, given: Network, asked: Goal, resolved: Resolved, device: str) -> "_Scene":
        network, goal = asked.bound(given)
        if goal.is_constrained:
            raise InputError(
                "the controller cannot keep a least rate or a constraint, since it knows the gains only by their "
                "reports; leave it out, or use the goal service with a wanted rate"
            )
        whole = POLICIES["gnn"].coefficients([network], device)
        (cover,) = coverage([network], whole)
        c = cover.reduced(whole)
        goal.check(c)
        problem, aim = goal.left_to_search(c)
        reach = None if aim.sir_floor_db is None else floor_in_reach(problem, aim.sir_floor_db)
        lowered = reach and reach.floor_db != aim.sir_floor_db
        aim = aim.with_floor(reach.floor_db) if reach else aim
        single = problem.to(dtype=torch.float32)
        graph = build_graph(single, aim.terms(single), resolved.model.settings)
        loop: TorchLoop | CompiledLoop
        if resolved.on(c).weights is None:
            loop = TorchLoop(resolved.model, graph)
        else:
            loop = CompiledLoop(resolved.model, graph, BatchRounds(resolved, problem, aim))
        return cls(network, goal, cover, c, reach, graph, loop, np.inf if lowered else floor_margin(c).item())

    @cached_property
    def targets(self) -> np.ndarray:
        """The mask of those that the rounds know."""
        return self.cover.lit & bool(self.graph.coefficients.num_targets)

    @cached_property
    def nodes(self) -> np.ndarray:
        """The indices of the UEs and the targets that they know."""
        return np.flatnonzero(np.append(self.cover.served, self.targets))

    def powers_of(self, allocation: Allocation) -> Powers:
        """A copy of those nodes' rows."""
        known = np.concatenate([allocation.data_power_w, allocation.sensing_power_w]).take(self.nodes, 0)
        k = self.graph.coefficients.num_ues
        return known[:k], known[k:]


class _Sent(NamedTuple):
    """The powers of an earlier step, under which a report may still come."""

    powers: Powers
    deaf: np.ndarray | None = None
    """The UEs whose links have changed since, so that their reports tell nothing."""


def _among(places: np.ndarray, old: np.ndarray, new: np.ndarray, device: str) -> Tensor:
    """The places of nodes in an old network, where both networks keep only the nodes that their masks mark."""
    index = np.append(np.where(old, old.cumsum() - 1, -1), -1)
    return torch.from_numpy(index[places[new]]).to(device)


def _rows(power_w: np.ndarray, origin: Tensor) -> np.ndarray:
    """The powers of the nodes that stay, and zeros for new ones."""
    return np.pad(power_w, ((0, 1), (0, 0)))[origin.numpy(force=True)]


class Controller:
    """Power control in a closed loop. It starts from believed gains, and corrects them by what the network measures.

        controller = isacnet.Controller(believed, goal="max-min", gain_error_db=4.0)
        allocation = controller.step()
        while running:
            allocation = controller.step(sinr=measured_sinr, disturbance_w=measured_disturbance_w)

    `goal`, `sir_floor_db`, `config`, `precoder`, `device` and `runtime` are as in `allocate`. `gain_error_db` says how
    far to trust the gains, and defaults to what the network states. `checkpoint` or `model` replace the bundled model,
    and must have been trained with `training.closed_loop_share`.
    """

    def __init__(
        self,
        network: Network,
        goal: GoalLike = None,
        sir_floor_db: FloorLike = OWN_FLOOR,
        *,
        gain_error_db: float | None = None,
        config: ConfigLike | None = None,
        precoder: PrecoderLike | None = None,
        checkpoint: PathLike | None = None,
        model: torch.nn.Module | None = None,
        device: str = "cpu",
        runtime: bool = True,
    ) -> None:
        self._device = str(device)
        check_device(self._device)
        setup = Setup.of(config, goal, sir_floor_db)
        self._goal = setup.goal
        self._precoder = precoder
        believed = checked_network(network, precoder).believed().with_gain_error(gain_error_db)
        setup.review("Controller", [believed], detects=False)
        named: dict[str, Any] = {"checkpoint": checkpoint, "model": model, "runtime": runtime}
        self._resolved = resolve(self._goal, device=self._device, closed_loop=True, **named)
        if not self._resolved.hears_reports:
            raise InputError(
                "this model cannot hear reports; leave it out, or train `bundled-general` further with "
                "training.closed_loop_share above 0"
            )
        with self._running(believed):
            self._scene = _Scene.of(believed, self._goal, self._resolved, self._device)
        self._rounds_due: int = self._resolved.model.usual_rounds
        self._sent: deque[_Sent] = deque(maxlen=_OLDEST + 1)
        self._round: tuple[np.ndarray, float] | None = None
        """What the last round on this network gave."""
        self._unheard = _OLDEST
        """The reports that were passed over since the last that was heard."""
        self._heard_echoes = False
        self._warned = False

    @contextmanager
    def _running(self, network: Network) -> Iterator[None]:
        with threads_for(network.num_aps * network.num_ues), without_autocast():
            yield

    def step(
        self,
        sinr: ArrayLike | None = None,
        disturbance_w: ArrayLike | None = None,
        effective_sir: ArrayLike | None = None,
        *,
        age: int = 0,
    ) -> Allocation:
        """The next powers, from what was measured under the last ones. The first call takes no report.

        `sinr` [K] and `disturbance_w` [K], which includes the noise, are the UEs' reports, and `effective_sir` [L] the
        listeners'. All are linear, and each may be left out. A node that reports NaN, or a UE that reports a SINR of 0,
        goes by the belief, as corrected so far. With `age=n` the report was made under the powers of n steps before the
        last, and the powers then change only in one of 1 + n // 2 steps. A wrong report raises an `InputError`, and
        changes nothing.
        """
        scene = self._scene
        with self._running(scene.network) if isinstance(scene.loop, TorchLoop) else nullcontext():
            is_due = True
            if not (sinr is None and disturbance_w is None and effective_sir is None):
                report = self._report(sinr, disturbance_w, effective_sir)
                sent = self._sent[-1 - checked_age(age, len(self._sent), _OLDEST)]
                if sent.deaf is not None:
                    report[:, np.flatnonzero(sent.deaf)] = np.nan
                # A loop that moves more than about twice before it hears of a move starts to swing.
                is_due = self._round is None or self._unheard >= age // 2
                self._unheard = 0 if is_due else self._unheard + 1
                if is_due:
                    scene.loop.hear(in_logs(report.take(scene.nodes, 1)), sent.powers)
                    self._heard_echoes |= effective_sir is not None
            if is_due or self._round is None:
                self._round = scene.loop.advance(self._rounds_due)
            allocation = self._allocation(*self._round)
        self._sent.append(_Sent(scene.powers_of(allocation)))
        self._rounds_due = 1
        return allocation

    def _report(
        self, sinr: ArrayLike | None, disturbance_w: ArrayLike | None, effective_sir: ArrayLike | None
    ) -> np.ndarray:
        """[2, K + L] the SINRs and SIRs, and the disturbances over the noise."""
        network = self._scene.network
        k = network.num_ues
        report = np.full((2, k + network.num_targets), np.nan)
        if sinr is not None:
            report[0, :k] = checked_report("sinr", sinr, k, "UE")
        if disturbance_w is not None:
            report[1, :k] = checked_report("disturbance_w", disturbance_w, k, "UE") / network.noise_w
        if effective_sir is not None:
            by_target = checked_report("effective_sir", effective_sir, network.num_targets, "target")
            report[0, k:] = np.where(self._scene.cover.heard, by_target, np.nan)
        return report

    def _allocation(self, log_share: np.ndarray, shortfall: float) -> Allocation:
        """A round's powers, with the floor secured on the echoes as they have been corrected."""
        scene = self._scene
        goal = scene.goal
        c = scene.coefficients
        reach = scene.reach
        if self._heard_echoes and (offset := scene.loop.sir_offset()).any():
            c = replace(c, echo_gain=c.echo_gain * torch.tensor(offset).to(c.echo_gain).exp())
            reach = None
        facts: dict[str, Any] = {"policy": "controller", "goal": self._goal, "settled": None}

        def answer(problem: LinkCoefficients, goal: Goal, patient: bool) -> SearchResult:
            return SearchResult.at(problem, goal, log_share[None])

        if shortfall + scene.margin <= 0:
            share = with_idle_beams(c, np.exp(log_share)[None], goal.sir_floor_db)[0]
            fill = goal.gains_from_scaling_up
            allocation = to_allocation(c.each[0], share, goal.sir_floor_db, fill, **facts)
        else:
            with self._running(scene.network):
                (secured,) = search_and_secure(c, goal, answer, True, reach, finish=False)
            allocation = replace(secured, **facts)
        if scene.cover.whole:
            return allocation
        # Holes are warned of once for each network, and listed in every allocation.
        with gathered() if self._warned else nullcontext():
            self._warned = True
            return scene.cover.stamped(scene.cover.restored(allocation), scene.network)

    def update(self, network: Network, previous: ArrayLike | None = None) -> None:
        """Take new believed gains, or UEs that came or left, on the same APs. What was learned of the others stays.

        `previous` [K] gives each UE's index in the last network, or −1 if it is new. By default UEs are recognised by
        `ue_name`, else by unchanged gains or positions, else by their order if there are as many as before. The next
        report has the new network's shape. A network that states no error of its gains keeps that of the last.
        """
        old = self._scene
        believed = checked_network(network, self._precoder).believed()
        if not believed.num_ues:
            raise InputError("the network has no UEs; keep the controller as it is until one comes")
        if believed.num_aps != old.network.num_aps:
            raise InputError(
                f"the network has {believed.num_aps} APs, but the controller has {old.network.num_aps}; give an AP "
                "that is off a budget of 0, or make a new Controller"
            )
        believed = believed.with_gain_error(believed.gain_error_db or old.network.gain_error_db or 0)
        ues = earlier_ues(old.network, believed, previous)
        with self._running(believed), torch.inference_mode():
            new = _Scene.of(believed, self._goal, self._resolved, self._device)
            targets = earlier_targets(old.network, believed)
            origins = Origins.between(
                old.graph,
                new.graph,
                _among(ues, old.cover.served, new.cover.served, self._device),
                _among(targets, old.targets, new.targets, self._device),
            )
            before = old.loop.state
            state = carried_over(before, self._resolved.model.start(new.graph), new.graph, origins)
            if state.feedback:
                jumped = (state.now.log_sinr - before.now.log_sinr[..., origins.ues]).abs() > _JUMP
                count = torch.where(jumped, state.feedback.count.clamp_max(1), state.feedback.count)
                state = state._replace(feedback=state.feedback._replace(count=count))
            new.loop.state = state
            has_new_links = bool(((origins.links < 0) & (new.graph.live.flatten() > 0)).any())
        deaf = (ues < 0) | (believed.serves != old.network.serves[ues]).any(axis=1)
        self._rounds_due = max(self._rounds_due, _ROUNDS_FOR_NEW_LINKS if has_new_links else 1)
        self._warned &= new.cover.holes == old.cover.holes
        self._scene = new
        self._round = None
        for index in range(len(self._sent)):
            (data_w, sensing_w), was_deaf = self._sent[index]
            powers = _rows(data_w, origins.ues), _rows(sensing_w, origins.targets)
            self._sent[index] = _Sent(powers, deaf if was_deaf is None else deaf | was_deaf[ues])
