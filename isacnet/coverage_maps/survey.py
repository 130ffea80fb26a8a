"""From the settings of a coverage map to its loads, and from their results to the map."""

import math
import shutil
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from isacnet.config import Detection
from isacnet.coverage_maps.contents import CoverageContents
from isacnet.coverage_maps.formats import FORMATS, check_outputs
from isacnet.coverage_maps.gather import gathered
from isacnet.coverage_maps.grid import Grid
from isacnet.coverage_maps.loads import Load, Work, drawn_loads
from isacnet.coverage_maps.page import map_page
from isacnet.detection.choice import for_planning
from isacnet.detection.detect import check_detectable
from isacnet.detection.outlook import is_by_closed_form
from isacnet.detection.scene import lack_of_samples, senders
from isacnet.formats.journal import Journal, Step
from isacnet.pages.html import for_a_notebook
from isacnet.physics.masts import masts_at
from isacnet.physics.network import Network
from isacnet.plans.assumptions import assumptions, own_weights
from isacnet.scenario.build import equipment
from isacnet.scenario.geometry import generator
from isacnet.scenario.validity import beyond_the_laws
from isacnet.support import limits
from isacnet.support.errors import InputError
from isacnet.support.parallel import Workers
from isacnet.support.progress import progress
from isacnet.support.storage import PathLike
from isacnet.support.text import counted, figure
from isacnet.support.warning import warn

# By default, targets visit each square and height this often, within these numbers of loads.
_VISITS, _FEWEST_LOADS, _MOST_LOADS = 3, 8, 2000
# Without targets, the UEs' visits to a square.
_UE_VISITS = 30
_MOST_NOTES = 5


@dataclass(frozen=True, repr=False)
class CoverageMap(CoverageContents):
    """What `isacnet.coverage` returns: the `summary`, `rows`, `holes`, `assumptions`, `warnings` and `readings`."""

    def _repr_html_(self) -> str:
        return for_a_notebook(map_page(self))

    def save(self, path: PathLike, overwrite: bool = False) -> None:
        """Write .html, .csv, .geojson, .gpkg, .png or .pdf. Unasked, only an earlier coverage map is replaced."""
        check_outputs([path := Path(path)], self.inputs, overwrite)
        with progress("Writing"):
            FORMATS[path.suffix.lower()].write(path, self)


def _with_fixed_equipment(work: Work, seed: int) -> Work:
    """What the table leaves open about the sites is drawn once, and not for each load."""
    assert work.sites.aps
    facing, power_w = equipment(work.scenario, work.sites.aps, partial(generator, seed, "test"))
    aps = replace(work.sites.aps, azimuth_deg=90 - np.degrees(facing), power_w=power_w)
    return replace(work, sites=replace(work.sites, aps=aps))


def _check_listeners(work: Work) -> None:
    """Whether some AP is left to transmit must not be a matter of luck, late in the run."""
    s, aps = work.scenario, work.sites.aps
    assert aps and aps.power_w is not None
    masts = masts_at(aps.position_m) if s.silent_masts else np.arange(len(aps.position_m))
    if (count := len(np.unique(masts[aps.power_w > 0]))) <= s.num_targets * s.receivers_per_target:
        raise InputError(
            f"too few sites: {counted(s.num_targets, 'target')} in a load may take all {count} for listening; "
            "lower --random-targets"
        )


def _detector(work: Work, loads: Sequence[Load], network: Network) -> Detection:
    """One for all loads, so it must bear the one with the most transmit APs. `network` is that of the first."""
    first = work.requests[0]
    wish = for_planning(first.setup, None)
    sending = int(np.count_nonzero(network.ap_power_w)) - 1
    if not first.roles and lack_of_samples(network, wish, sending) and not lack_of_samples(network, wish):
        with progress("Finding the busiest load"):
            sending = max(len(senders(work.network(load))) for load in loads)
    settings = for_planning(first.setup, network, sending=sending)
    if network.num_targets and (cause := lack_of_samples(network, settings, sending)):
        raise InputError(f"in the busiest load, {cause}")
    check_detectable(network, settings)
    return settings


def _loads_in_words(work: Work, grid: Grid, heights_m: tuple[float, ...], count: int, from_sites: str) -> str:
    s = work.scenario
    km2 = grid.area.area / 1e6
    each = " and ".join(
        f"{counted(number, noun)} ({figure(number / km2)} per km²)"
        for number, noun in ((s.num_ues, "UE"), (s.num_targets, "target"))
    )
    heights = f", at {', '.join(f'{height:g}' for height in heights_m)} m" if s.num_targets else ""
    roles = "chosen for each load" if work.requests[0].roles else "by the usual rules"
    return f"{count:,}, each of {each} at random places{heights}. Roles are {roles}. {from_sites}".strip()


def _warn_of(steps: Sequence[Step]) -> None:
    """Notes of one kind differ only in their figures, which follow the colon."""
    examples = {note.partition(":")[0]: note for step in steps for note in step["notes"]}
    counts = Counter(kind for step in steps for kind in dict.fromkeys(note.partition(":")[0] for note in step["notes"]))
    for kind, count in counts.most_common(_MOST_NOTES):
        warn(f"in {count:,} of {counted(len(steps), 'load')}, {examples[kind]}")


@dataclass(frozen=True)
class Survey:
    work: Work
    grid: Grid
    heights_m: tuple[float, ...]
    loads: list[Load]
    assumptions: dict[str, str]
    wanted_rate_bps: float

    @classmethod
    def checked(
        cls, given: Work, grid: Grid, heights_m: tuple[float, ...], drops: int | None, area: str, from_sites: str
    ) -> "Survey":
        """`area` says in words what was mapped, and `from_sites` what of the load follows the number of sites."""
        s, first = given.scenario, given.requests[0]
        _check_listeners(work := _with_fixed_equipment(given, first.seed))
        needed = _VISITS * len(heights_m) / s.num_targets if s.num_targets else _UE_VISITS / s.num_ues
        count = drops or min(max(math.ceil(needed * len(grid)), _FEWEST_LOADS), _MOST_LOADS)
        limits.check(
            "UEs and targets of all loads", count * (s.num_ues + s.num_targets), limits.VISITS, "lower --drops"
        )
        with progress("Placing the loads"):
            loads = drawn_loads(grid, heights_m, s, first.seed, count)
            network = work.network(loads[0])
        first.setup.review("coverage", [network])
        for note in beyond_the_laws(s, network, given.sites, heights_m):
            warn(note)
        settings = _detector(work, loads, network)
        requests = tuple(replace(own, setup=replace(own.setup, detection=settings)) for own in work.requests)
        stated = {"Area": area, "Loads": _loads_in_words(work, grid, heights_m, count, from_sites)}
        stated |= assumptions(network, s, given.placed(loads[0]), first.setup.goal, settings, first.seed)
        stated |= own_weights([request.spec for request in work.requests])
        if s.num_targets:
            stated["Tracking"] += " An unannounced drone gets no listener and no beam."
        if s.num_targets and is_by_closed_form(network, settings):
            work = replace(work, airspace=(grid, heights_m))
            stated["Tracking"] += " It is tried in every square and height in every load."
        drawn = stated["Drawn at random"]
        stated["Drawn at random"] = f"Where the UEs and the targets are; {drawn[0].lower()}{drawn[1:]}"
        if work.tiles:
            stated["Method"] = "In tiles; the rates rest on a far-field estimate."
        wanted, *others = np.unique(first.wanted_by.demands_of(network)[0]).tolist()
        if others:
            raise InputError("a coverage map has one wanted rate for all its UEs")
        return cls(replace(work, requests=requests), grid, heights_m, loads, stated, wanted)

    @contextmanager
    def run(self, workers: Workers, beside: Path | None, overwrite: bool) -> Iterator[list[Step]]:
        """The loads are kept `beside` an output until the caller is done with them, so that a killed run resumes."""
        if beside is None:
            yield workers.map(self.work, self.loads, "Loads")
            return
        folder = beside.with_name(f".{beside.name}.loads")
        uncertain = bool(self.work.scenario.gain_error_db)
        policies = [request.spec.identity(request.goal, uncertain) for request in self.work.requests]
        journal = Journal(folder, "coverage", {"loads": len(self.loads), "policies": policies}, [self.work, self.loads])
        with journal.running(overwrite):
            yield journal.fill(workers, self.work, {f"load-{load.seed:06d}": load for load in self.loads}, "Loads")
        shutil.rmtree(folder)

    def mapped(self, steps: Sequence[Step]) -> CoverageMap:
        _warn_of(steps)
        cells = self.work.unannounced_cells(self.loads)
        found = gathered(self.grid, self.heights_m, self.wanted_rate_bps, self.loads, cells, steps)
        for kind in ("UE", "target") if self.loads[0].target_m.size else ("UE",):
            unvisited = (found.squares[f"{kind.lower()}_samples"] == 0).mean(axis=(0, 1))
            if (empty := np.average(unvisited, weights=self.grid.area_m2)) > 0.05:
                message = f"{empty:.0%} of the map had no visit of a {kind}; raise --drops or --square-m"
                warn(message)
        policies = tuple(request.spec.passed_on for request in self.work.requests)
        return CoverageMap(
            self.grid, found, self.work.sites, policies, self.heights_m, self.wanted_rate_bps, self.assumptions
        )
