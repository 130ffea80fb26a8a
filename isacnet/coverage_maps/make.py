"""`isacnet.coverage`: from what the user gives to an area, a load and its settings."""

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import shapely

from isacnet.config import Config, ConfigLike, changed, without_none
from isacnet.config.goals import OWN_FLOOR, FloorLike
from isacnet.config.idle import warn_of_idle
from isacnet.config.loading import with_precoder
from isacnet.config.precoders import PrecoderLike
from isacnet.coverage_maps.grid import Grid, discs, usual_side_m
from isacnet.physics.arrays import typed
from isacnet.plans.make import Keywords, keeping_warnings, ready_for
from isacnet.readers.deployment import prepared
from isacnet.readers.outlines import Outline, read_outline
from isacnet.readers.sources import Sources
from isacnet.readers.table import TableOptions
from isacnet.scenario.deployment import Deployment, checked_sizes
from isacnet.support.errors import InputError
from isacnet.support.limits import check_drops
from isacnet.support.progress import tell
from isacnet.support.storage import PathLike
from isacnet.support.text import decodable
from isacnet.support.warning import warn

if TYPE_CHECKING:
    from isacnet.coverage_maps.survey import CoverageMap
    from isacnet.goals.goal import GoalLike
    from isacnet.models.checkpoint import ModelLike
    from isacnet.policies.registry import UserPolicy

_HEIGHTS_M = (30.0, 60.0, 100.0)
# Where the config names no reach.
_REACH_M = 200.0


def _heights(given: Any, num_targets: int) -> tuple[float, ...]:
    """Without targets there is one, which stands for none."""
    heights = np.unique(typed("--heights-m", _HEIGHTS_M if given is None else given, float))
    if not 0 < len(heights) <= 20 or heights[0] < 0 or heights[-1] > 1e4:
        raise InputError("--heights-m takes from 1 to 20 heights, each from 0 to 10000")
    if given is not None and not num_targets:
        warn("--heights-m has no effect without targets")
    return tuple(heights[: None if num_targets else 1].tolist())


def _area(
    sites: Deployment, sources: Sources, file: Path | None, layer: str | None, reach_m: float
) -> tuple[Outline, str]:
    """With what it is, in words."""
    assert sites.aps
    if file:
        options = TableOptions(sheet=layer, crs=sources.options("aps").crs, kind="area")
        outline = read_outline(file, options, sites.aps.position_m[:, :2], sites.origin_deg)
        return outline, f"The polygons of {decodable(file.name)}."
    if layer:
        raise InputError("--area-layer goes with --area")
    if sites.area and sources.radius_m and (centre := sources.centre()):
        words = f"All within {sources.radius_m:g} m of {centre[0]:.10g}, {centre[1]:.10g}. Sites outside are left out."
        return Outline(discs((sites.area.corner_m + sites.area.size_m / 2)[None], sources.radius_m), []), words
    return Outline(discs(sites.aps.position_m, reach_m), []), f"All within {reach_m:g} m of a site."


def _sites(sources: Sources, config: Config) -> Deployment:
    for name in ("ues", "targets", "gains"):
        if sources.has(name):
            raise InputError(
                f"a coverage map places its own UEs and targets, and has no gains for them; leave out --{name}"
            )
    if not sources.has("aps"):
        raise InputError("a coverage map needs sites; give --aps")
    if config.scenario.phase == "detection":
        raise InputError("a coverage map tests targets at known places; leave scenario.phase at tracking")
    warn_of_idle(config.scenario, ["coverage"])
    # The load comes later, since its default depends on the sites.
    bare = changed(config, scenario={"num_ues": 1, "num_targets": 0})
    _, sites = prepared(replace(sources, random_ues=1, random_targets=0), bare, tiles=True)
    assert sites
    return sites


def _with_load(config: Config, sources: Sources, aps: int) -> tuple[Config, str]:
    """By the flags, else by the config, else in the paper's proportions to the APs in reach. The words say so."""
    usual = {"num_ues": max(aps, 1), "num_targets": max(aps // 4, 1)}
    given = config.scenario.model_dump(include=set(usual), exclude_unset=True)
    given |= without_none(num_ues=sources.random_ues, num_targets=sources.random_targets)
    open_kinds = [kind for kind in ("UEs", "targets") if f"num_{kind.lower()}" not in given]
    flags = " and ".join(f"--random-{kind.lower()}" for kind in open_kinds)
    words = (
        f"The number of {' and of '.join(open_kinds)} came from the number of sites, so fewer sites would get a "
        f"lighter load. To compare lists of sites, give {flags}, and one area."
    )
    return changed(config, scenario=usual | given), words if open_kinds else ""


def coverage(
    aps: Any = None,
    *,
    config: ConfigLike = "urban",
    goal: "GoalLike" = None,
    sir_floor_db: FloorLike = OWN_FLOOR,
    policies: "Sequence[str | UserPolicy]" = ("gnn", "fpc"),
    precoder: PrecoderLike | None = None,
    area: PathLike | None = None,
    area_layer: str | None = None,
    square_m: float | None = None,
    heights_m: Sequence[float] | None = None,
    drops: int | None = None,
    choose_roles: bool = False,
    detection: float | None = None,
    tiles: bool | None = None,
    out: PathLike | Sequence[PathLike] = (),
    overwrite: bool = False,
    workers: int | None = 1,
    scheduler: str | None = None,
    seed: int = 0,
    checkpoint: PathLike | None = None,
    model: "ModelLike" = None,
    device: str = "cpu",
    **flags: Any,
) -> "CoverageMap":
    """All that `isacnet coverage` does: what fixed sites serve and watch, over many random loads.

    The area is the polygons of the map file `area`, else the crop, else what lies within reach of the sites. Further
    keywords are those of `plan`, such as `near`, `radius_m`, `random_ues` and `dwell_s`. The files in `out` are
    written, and with them a killed run resumes. Several `workers` need a script's `__main__` guard.
    """
    given, said = Keywords.of(flags | {"aps": aps}), list[str]()
    sources, file = given.sources, None if area is None else Path(area)
    paths = [Path(out)] if isinstance(out, str | os.PathLike) else list(map(Path, out))
    inputs = (*sources.files, file) if file else tuple(sources.files)
    check_drops(drops)
    with keeping_warnings(said):
        settings = with_precoder(config, precoder)
        sites, reach_m = _sites(sources, settings), settings.scenario.reach_m or _REACH_M
        assert sites.aps
        (shape, readings), words = _area(sites, sources, file, area_layer, reach_m)
        shapely.prepare(shape)
        near = int(shapely.dwithin(shape, shapely.points(sites.aps.position_m[:, :2]), reach_m).sum())
        settings, from_sites = _with_load(settings, sources, near)
        heights = _heights(heights_m, settings.scenario.num_targets)
        side_m = usual_side_m(shape, near) if square_m is None else typed("--square-m", square_m, float).item()
        grid = Grid.over(shape, side_m)

    # torch takes seconds to load, which bad input need not wait for.
    from isacnet.coverage_maps.formats import check_outputs
    from isacnet.coverage_maps.loads import Work
    from isacnet.coverage_maps.survey import Survey
    from isacnet.plans.plan import Request, in_tiles
    from isacnet.policies.spec import PolicySpec, check_distinct
    from isacnet.roles.choose import RoleWish
    from isacnet.support.machine import check_device
    from isacnet.support.parallel import Workers

    check_outputs(paths, inputs, overwrite)
    with keeping_warnings(said):
        check_device(device := str(device))
        listed = [policies] if isinstance(policies, str) else policies
        specs = PolicySpec.parse_all(listed, checkpoint and str(checkpoint), model)
        check_distinct([spec.passed_on for spec in specs])
        roles = RoleWish.of(choose_roles, detection)
        pool = Workers.of_processes(workers, scheduler)
        setup = given.setup(settings, goal, sir_floor_db)
        requests = Request.for_each([spec.portable() for spec in specs], setup, roles, seed, device, Workers())
        tiles = in_tiles(requests, len(sites.aps.position_m), tiles, True, settings.scenario.precoder)
        checked_sizes(settings.scenario, sites, tiles)
        sites = replace(sites, readings=(*sites.readings, *readings))
        work = Work(ready_for(settings, tiles and bool(roles)).scenario, sites, requests, tiles)
        with sources.blamed():
            survey = Survey.checked(work, grid, heights, drops, words, from_sites)
    tell(sites.readings)
    with survey.run(pool, paths[0] if paths else None, overwrite) as steps:
        with keeping_warnings(said):
            result = replace(survey.mapped(steps), warnings=said, inputs=inputs)
        for path in paths:
            result.save(path, overwrite)
    return result
