"""From a network to a plan: roles, powers, scores, forecasts and advice."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from isacnet.config import Detection, changed
from isacnet.config.precoders import LOCAL, is_centralised
from isacnet.detection.choice import for_planning
from isacnet.detection.outlook import outlook
from isacnet.detection.scene import lack_of_samples
from isacnet.goals.goal import MAX_MIN, Goal
from isacnet.goals.setup import Setup
from isacnet.pages.html import for_a_notebook
from isacnet.physics.masts import warn_of_deafened
from isacnet.physics.network import Network
from isacnet.plans import advice
from isacnet.plans.contents import PlanContents
from isacnet.plans.formats import FORMATS, check_outputs
from isacnet.plans.methods import InTiles, Whole
from isacnet.plans.page import plan_page
from isacnet.policies.spec import PolicySpec
from isacnet.roles.choose import RoleWish, found_roles, warn_of_short, with_chosen_roles
from isacnet.roles.moves import what_moved
from isacnet.support import sizes
from isacnet.support.errors import InputError
from isacnet.support.parallel import Workers
from isacnet.support.progress import progress
from isacnet.support.storage import PathLike
from isacnet.support.warning import gathered, warn
from isacnet.tiles.powers import why_not_in_tiles

_FPC = PolicySpec("fpc", "fpc")


@dataclass(frozen=True, repr=False)
class Plan(PlanContents):
    """What `isacnet.plan` returns: the `network`, `allocation`, `metrics`, `forecasts`, `dwell_needed_s`,
    `position_error_m`, `warnings`, `moved`, `readings` and `assumptions`; and as `fpc`, the same under that rule."""

    def _repr_html_(self) -> str:
        return for_a_notebook(plan_page(self))

    def save(self, path: PathLike, overwrite: bool = False) -> None:
        """Write .html, .geojson, .xlsx, .csv, .json, .npz or .mat. Unasked, only an earlier plan is replaced."""
        path = Path(path)
        check_outputs([path], None, self.inputs, overwrite)
        with progress("Writing"):
            FORMATS[path.suffix.lower()].write(path, self)


@dataclass(frozen=True)
class Request:
    """All that a plan is made by, but its network."""

    setup: Setup
    """With the goal that roles and the detector go by."""
    spec: PolicySpec
    roles: RoleWish | None
    seed: int
    device: str
    workers: Workers
    forecast: bool = True
    random_ues: bool = False
    """They may fall anywhere, also far from all APs."""
    goal: Goal = field(default=MAX_MIN, compare=False)
    """The policy's. It follows from the setup and the spec."""
    wanted_by: Goal = field(default=MAX_MIN, compare=False)
    """The goal whose wanted rates the result is held to."""

    @classmethod
    def for_each(
        cls, specs: Sequence[PolicySpec], setup: Setup, roles: RoleWish | None, seed: int, device: str, workers: Workers
    ) -> tuple["Request", ...]:
        """One for each policy of a call. What they have in common does not depend on their order."""
        goals = [spec.goal(setup) for spec in specs]
        setup.warn_of_idle_terms(goals)
        shared = setup.shared_by(goals)
        roles = roles and roles.by_model_of([s for s, goal in zip(specs, goals, strict=True) if goal == shared.goal])
        return tuple(
            cls(shared, spec, roles, seed, device, workers, goal=goal, wanted_by=setup.wanted_by(goals))
            for spec, goal in zip(specs, goals, strict=True)
        )

    def with_roles(self, network: Network, tiles: bool) -> Network:
        if not self.roles:
            return network
        search = found_roles if tiles else with_chosen_roles
        return search(network, self.setup, self.roles, self.seed, self.device, self.workers)

    def solved(self, network: Network, tiles: bool) -> Whole:
        if tiles:
            return InTiles.cut_and_solved(network, self.spec, self.goal, self.device, self.workers)
        return Whole.solved(network, self.spec, self.goal, self.device)


def in_tiles(requests: Sequence[Request], num_aps: int, wish: bool | None, placed: bool, precoder: str) -> bool:
    """As the user wishes, or else by size."""
    cause = next(filter(None, (why_not_in_tiles(own.spec, own.goal) for own in requests)), None)
    cause = cause or (None if placed else "tiles need the positions of the APs, the UEs and the targets")
    if is_centralised(precoder):
        cause = "centralised precoding ties each UE to the estimates of APs beyond its tile"
    if wish and cause:
        raise InputError(f"--tiles: {cause}")
    large = num_aps > sizes.APS_WITHOUT_TILES
    if large and cause and wish is None:
        advice = "; --goal service plans in tiles, which is much quicker" if placed and precoder in LOCAL else ""
        warn(f"{num_aps:,} APs are planned whole, which is slow{advice}")
    return large and not cause if wish is None else wish


def _further(network: Network, lead: Detection) -> list[Detection]:
    """The detectors that stand beside the leading one. Their time grows steeply with the network."""
    if lead.detector == "lrt" or network.num_aps > sizes.APS_FOR_FURTHER_DETECTORS:
        return []
    others = [changed(lead, detector=name) for name in ("glrt-nulling", "glrt") if name != lead.detector]
    return [settings for settings in others if not lack_of_samples(network, settings)]


def _forecasts(solved: Whole, request: Request, with_further: bool) -> dict[str, Any]:
    """The chances by detector, the leading one first, and what else that one gives. One that cannot run gets none."""
    network = solved.network
    chances = dict[str, np.ndarray]()
    found: dict[str, Any] = {"forecasts": chances}
    if not (request.forecast and network.num_targets):
        return found
    lead = for_planning(request.setup, network)
    for settings in [lead, *_further(network, lead)] if with_further else [lead]:
        how = settings, request.seed, request.device
        try:
            if chances:
                chances[settings.detector] = solved.forecast(*how)
            else:
                chances[settings.detector], found["dwell_needed_s"], error_m = solved.forecast(*how, outlook).T
                found["position_error_m"] = None if np.isnan(error_m).all() else error_m
        except InputError as error:
            warn(f"no forecast for {settings.detector}: {error}")
    return found


def _contents(solved: Whole, request: Request, with_further: bool = False) -> dict[str, Any]:
    """The fields of a plan that follow from its powers."""
    return _forecasts(solved, request, with_further) | {
        "network": solved.network,
        "allocation": solved.allocation,
        "metrics": solved.metrics,
        "tiles": solved.tiles,
        "wanted_by": request.wanted_by,
    }


def _under_fpc(network: Network, request: Request, tiles: bool) -> PlanContents:
    with gathered():
        # The plan itself has said all that concerns the network.
        return PlanContents(**_contents(request.solved(network, tiles), request))


def _advise(plan: Plan, solved: Whole, request: Request) -> None:
    """Warn of what looks wrong, so that the caller can gather it with all other warnings."""
    aim = request.roles and request.roles.probability
    forecasts = dict(plan.forecasts)
    if plan.tiles and forecasts and aim:
        warn_of_short(plan.network, next(iter(forecasts.values())), aim)
    notes = advice.status_advice(plan.allocation)
    notes += advice.rate_advice(plan, solved.by_rule, request.random_ues)
    notes += advice.detection_advice(plan.network, plan.allocation, forecasts, bool(aim))
    for note in notes:
        warn(note)


def solve_plan(given: Network, request: Request, tiles: bool) -> Plan:
    """Choose the roles if that was asked for, allocate the powers, score them, forecast detection, and advise."""
    request.setup.review("plan", [given])
    network = request.with_roles(given, tiles)
    warn_of_deafened(network)
    moved = (what_moved(given, network) or ["no better roles were found"]) if request.roles else []
    solved = request.solved(network, tiles)
    under_fpc = None if request.spec == _FPC else partial(_under_fpc, network, replace(request, spec=_FPC), tiles)
    plan = Plan(**_contents(solved, request, with_further=True), moved=moved, under_fpc=under_fpc)
    _advise(plan, solved, request)
    return plan
