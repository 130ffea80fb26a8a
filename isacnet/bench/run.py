"""Running the parts of the benchmark, and keeping their results."""

import platform
from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import dataclass, replace
from pathlib import Path

from isacnet.bench import (
    any_goal,
    beyond,
    cities,
    closed_form,
    constraints,
    fronthaul,
    gain_errors,
    glrt,
    hedging,
    late_reports,
    loop,
    outlook,
    peers,
    quality,
    radios,
    scale,
    side_by_side,
    speed,
    start,
    watch,
)
from isacnet.bench.suites import DEMANDS, SUITES, Suite, optima, site_suite
from isacnet.goals.goal import MAX_MIN, Goal
from isacnet.models.resolve import resolve, serves
from isacnet.pages.tables import Rows, TextTable, as_markdown, print_table
from isacnet.support.errors import InputError, suggestion
from isacnet.support.machine import check_device, cores, one_thread
from isacnet.support.parallel import Workers
from isacnet.support.storage import locked, versions, write_json, write_text

_DROPS, _ROLE_DROPS, _FUNCTION_DROPS, _LARGEST_WHOLE = 200, 20, 40, 12000
_RADIO_DROPS = 100
_PLOTS = {
    "speed": speed.plot_speed,
    "scale": scale.plot_scale,
    "gain-errors": gain_errors.plot_gain_errors,
    "watch-curves": watch.plot_watch,
}
_BUNDLED_ONLY = {
    "peers",
    "gain-errors",
    "hedging",
    "loop",
    "baseline",
    "watch",
    "watch-curves",
    "closed-form",
    "late",
    "outlook",
    "radios",
    "radio-times",
}


@dataclass(frozen=True)
class Bench:
    out: Path | None
    drops: int | None
    largest: int
    sites: Sequence[str]
    checkpoint: str | None
    others: Sequence[str]
    device: str
    workers: Workers
    goal: Goal = MAX_MIN
    baseline: Path | None = None
    peers: Path | None = None
    rows: Sequence[str] = ()


def _processor() -> str:
    info = Path("/proc/cpuinfo")
    names = (
        [line.partition(":")[2].strip() for line in info.read_text().splitlines() if line.startswith("model name")]
        if info.exists()
        else []
    )
    return names[0] if names else platform.processor() or platform.machine()


def _in_a_file_name(goal: Goal) -> str:
    return goal.name.rpartition(":")[2]


def _chosen(suites: list[Suite], names: Sequence[str]) -> list[Suite]:
    known = {suite.name.lower(): suite for suite in suites}
    for name in names:
        if name.lower() not in known:
            raise InputError(f"--rows: no row is called '{name}'; {suggestion(name.lower(), known)}")
    return [known[name.lower()] for name in names] or suites


def _quality(part: str, b: Bench) -> tuple[Rows, TextTable]:
    suites = [suite.for_goal(b.goal) for suite in (*SUITES, *([DEMANDS] if b.goal.has_demands else []))]
    suites += [site_suite(text).for_goal(b.goal) for text in b.sites]
    suites = _chosen(suites, b.rows)
    suites = [replace(suite, drops=min(suite.drops, b.drops or suite.drops)) for suite in suites]
    store = (
        b.out / ("optima.json" if b.goal == MAX_MIN else f"optima-{_in_a_file_name(b.goal)}.json") if b.out else None
    )
    if part == "quality":
        rows = quality.quality(suites, optima(suites, b.workers, store), b.checkpoint, b.device)
        return rows, quality.quality_table(f"Quality of gnn for {b.goal} on unseen networks", rows)
    rows = quality.ablation(suites[0], optima(suites[:1], b.workers, store)[0], b.checkpoint, b.others, b.device)
    return rows, quality.quality_table(f"Ablation for {b.goal} on the paper's networks", rows)


def _run(part: str, b: Bench) -> tuple[Rows, TextTable]:
    if part in ("quality", "ablation"):
        return _quality(part, b)
    drops = b.drops or _DROPS
    measure, table = {
        "speed": (lambda: speed.speed(drops, b.checkpoint, b.device), speed.speed_table),
        "sharing": (lambda: speed.sharing(drops, b.checkpoint), speed.sharing_table),
        "baseline": (lambda: side_by_side.side_by_side(drops, b.largest, b.baseline), side_by_side.side_by_side_table),
        "start": (start.start, start.start_table),
        "scale": (lambda: scale.scale(min(b.largest, _LARGEST_WHOLE), b.checkpoint, b.device), scale.scale_table),
        "fronthaul": (lambda: fronthaul.fronthaul(b.largest, b.checkpoint), fronthaul.fronthaul_table),
        "tiles": (
            lambda: cities.tiles(b.largest, b.drops, tuple(b.sites), b.checkpoint, b.workers),
            cities.tiles_table,
        ),
        "city": (lambda: cities.city(b.largest, b.checkpoint), cities.city_table),
        "detection": (lambda: glrt.detectors(b.device, b.baseline), glrt.detector_table),
        "forecast": (lambda: glrt.forecast_errors(b.drops, b.largest, b.workers, b.device), glrt.forecast_table),
        "precoder": (lambda: beyond.precoder(drops, b.workers), beyond.precoder_table),
        "roles": (lambda: beyond.roles(b.drops or _ROLE_DROPS), beyond.roles_table),
        "any-goal": (
            lambda: any_goal.any_goal(b.drops or _FUNCTION_DROPS, b.largest, b.checkpoint, b.workers),
            any_goal.any_goal_table,
        ),
        "constraints": (
            lambda: constraints.constraints(drops, b.largest, b.checkpoint, b.workers),
            constraints.constraints_table,
        ),
        "constraint-times": (
            lambda: constraints.constraint_times(drops, b.checkpoint),
            constraints.constraint_times_table,
        ),
        "radios": (lambda: radios.radios(b.drops or _RADIO_DROPS, b.workers), radios.radios_table),
        "radio-times": (lambda: radios.radio_times(b.largest), radios.radio_times_table),
        "peers": (lambda: peers.peers(b.peers), peers.peers_table),
        "gain-errors": (lambda: gain_errors.gain_errors(drops, b.workers), gain_errors.gain_errors_table),
        "hedging": (lambda: hedging.hedging(drops, b.largest, b.workers), hedging.hedging_table),
        "loop": (lambda: loop.loop(drops, b.workers), loop.loop_table),
        "late": (
            lambda: late_reports.late_reports(b.drops or _FUNCTION_DROPS, b.workers),
            late_reports.late_reports_table,
        ),
        "watch": (lambda: watch.watch(drops, b.workers), watch.watch_table),
        "watch-curves": (lambda: watch.watch_curves(drops, b.workers), watch.watch_curves_table),
        "outlook": (lambda: outlook.outlook_times(b.largest), outlook.outlook_table),
        "closed-form": (lambda: closed_form.closed_form(b.drops, b.largest, b.workers), closed_form.closed_form_table),
    }[part]
    return (rows := measure()), table(rows)


def run_bench(parts: Sequence[str], b: Bench, overwrite: bool) -> None:
    if b.goal != MAX_MIN and set(parts) - {"quality", "ablation"}:
        raise InputError("--goal is for the parts quality and ablation")
    if b.rows and set(parts) != {"quality"}:
        raise InputError("--rows is for the part quality")
    for part in _BUNDLED_ONLY.intersection(parts) if b.checkpoint else ():
        raise InputError(f"the part {part} runs several of the bundled models; leave out --checkpoint")
    stems = {part: part if b.goal == MAX_MIN else f"{part}-{_in_a_file_name(b.goal)}" for part in parts}
    with locked(b.out) if b.out else nullcontext():
        for part, stem in stems.items():
            if b.out and (b.out / f"{stem}.json").exists() and not overwrite:
                raise InputError(f"{b.out}: already holds results of `{part}`; choose another, or pass --overwrite")
        _run_all(stems, b)


def _run_all(stems: dict[str, str], b: Bench) -> None:
    """`stems` gives each part the name of its files."""
    check_device(b.device)
    for options in map(quality.other_model, b.others):
        resolve(b.goal, checkpoint=options["checkpoint"], model=options.get("model"))
    machine = {"processor": _processor(), "cores": cores(), "system": platform.system(), "device": b.device}
    record = {
        "format_version": 1,
        "machine": machine,
        "versions": versions(),
        "model_sha256": resolve(b.goal, checkpoint=b.checkpoint if serves(b.checkpoint, b.goal) else None).sha256,
    }
    print(", ".join(f"{name}: {value}" for name, value in machine.items()))
    for part, stem in stems.items():
        with one_thread():
            rows, table = _run(part, b)
        print_table(table)
        if b.out:
            write_json(b.out / f"{stem}.json", record | {"goal": b.goal.record(), "rows": rows})
            write_text(b.out / f"{stem}.md", as_markdown(table))
            if part in _PLOTS:
                _PLOTS[part](rows, b.out / stem)
