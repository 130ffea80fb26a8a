"""From a network to a plan: roles, powers, scores, forecasts and advice."""

import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from isacnet import sizes
from isacnet.config import changed
from isacnet.detection.choice import for_planning
from isacnet.detection.scene import lack_of_samples
from isacnet.errors import InputError, IsacnetWarning
from isacnet.parallel import Workers
from isacnet.physics.masts import warn_of_deafened
from isacnet.physics.network import Network
from isacnet.physics.setup import Setup
from isacnet.plans import advice
from isacnet.plans.contents import Contents
from isacnet.plans.formats import FORMATS, check_outputs
from isacnet.plans.methods import InTiles, Whole
from isacnet.policies.spec import PolicySpec
from isacnet.progress import progress
from isacnet.roles.choose import RoleWish, found_roles, warn_of_short, with_chosen_roles
from isacnet.roles.moves import what_moved
from isacnet.storage import PathLike
from isacnet.tiles.powers import why_not_in_tiles


@dataclass(frozen=True, repr=False)
class Plan(Contents):
    """What `isacnet.plan` returns: the `network`, `allocation`, `metrics`, `forecasts`, `warnings`, `moved`
    and `readings`."""

    inputs: tuple[Path, ...] = ()

    def save(self, path: PathLike, overwrite: bool = False) -> None:
        """Write .html, .geojson, .xlsx, .csv, .json, .npz or .mat. Unasked, only an earlier plan is replaced."""
        check_outputs([path := Path(path)], None, self.inputs, overwrite)
        with progress("Writing"):
            FORMATS[path.suffix.lower()].write(path, self)


@dataclass(frozen=True)
class Request:
    """All that a plan is made by, but its network."""

    setup: Setup
    spec: PolicySpec
    roles: RoleWish | None
    seed: int
    device: str
    workers: Workers
    forecast: bool = True
    random_ues: bool = False

    def in_tiles(self, num_aps: int, wish: bool | None, placed: bool) -> bool:
        """As the user wishes, or else by size."""
        cause = why_not_in_tiles(self.spec, self.setup.goal)
        cause = cause or (None if placed else "tiles need the positions of the APs, the UEs and the targets")
        if wish and cause:
            raise InputError(f"--tiles: {cause}")
        large = num_aps > sizes.APS_WITHOUT_TILES
        if large and cause and wish is None:
            advice = "; --goal service plans in tiles, which is much quicker" if placed else ""
            warnings.warn(f"{num_aps:,} APs are planned whole, which is slow{advice}", IsacnetWarning, stacklevel=1)
        tiles = large and not cause if wish is None else wish
        if not (tiles or self.roles) and self.workers != Workers(None):
            warnings.warn("--workers and --scheduler have no effect without tiles", IsacnetWarning, stacklevel=1)
        return tiles


def _forecasts(solved: Whole, request: Request) -> dict[str, np.ndarray]:
    """By detector, the one that leads first. One that cannot run gets none."""
    network, found = solved.network, dict[str, np.ndarray]()
    lead = for_planning(request.setup, network)
    for detector in dict.fromkeys([lead.detector, "glrt-nulling", "glrt"]):
        settings = changed(lead, detector=detector)
        try:
            if settings == lead or not lack_of_samples(network, settings):
                found[detector] = solved.forecast(settings, request.seed, request.device)
        except InputError as error:
            warnings.warn(f"no forecast for {detector}: {error}", IsacnetWarning, stacklevel=1)
    return found


def worked_out(given: Network, request: Request, tiles: bool) -> Plan:
    """Its advice is warned of, so that the caller can gather it with all other warnings."""
    setup, spec, roles, device = request.setup, request.spec, request.roles, request.device
    setup.review("plan", [network := given])
    if roles:
        network = (found_roles if tiles else with_chosen_roles)(
            given, setup, roles, request.seed, device, request.workers
        )
    warn_of_deafened(network)
    if tiles:
        solved: Whole = InTiles.cut_and_solved(network, spec, setup.goal, device, request.workers)
    else:
        solved = Whole.solved(network, spec, setup.goal, device)
    allocation, chances = (
        solved.allocation,
        _forecasts(solved, request) if request.forecast and given.num_targets else {},
    )
    if tiles and chances and roles and roles.probability:
        warn_of_short(network, next(iter(chances.values())), roles.probability)
    notes = advice.status_advice(allocation)
    notes += advice.rate_advice(network, allocation, solved.metrics, solved.by_rule, request.random_ues)
    notes += advice.detection_advice(network, allocation, chances, bool(roles and roles.probability))
    for note in notes:
        warnings.warn(note, IsacnetWarning, stacklevel=1)
    moved = (what_moved(given, network) or ["no better roles were found"]) if roles else []
    return Plan(network, allocation, solved.metrics, chances, moved=moved, tiles=solved.tiles)
