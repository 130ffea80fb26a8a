"""Detection in closed form against trials, and what `lrt` does at other false-alarm rates and with a wrong RCS."""

from typing import Any, NamedTuple

import numpy as np

from isacnet.bench.suites import scaled
from isacnet.config import changed, load_config
from isacnet.detection.detect import sweep_rcs
from isacnet.pages.tables import Columns, Rows, TextTable, percent, table_of
from isacnet.policies.registry import allocate
from isacnet.scenario.build import simulate
from isacnet.scoring.outcome import outcome
from isacnet.support.parallel import Workers
from isacnet.support.warning import gathered

_TRIALS, _MOST_TESTED = 240, 4
_DROPS = {16: 9, 64: 3, 256: 3}
_POLICIES = (("gnn", "watch"), ("fpc", "service"), ("gnn", "service"))


class _Case(NamedTuple):
    config: str
    num_aps: int
    detector: str
    false_alarm: float | None = None
    misjudged_db: float = 0


def _cases(largest: int) -> list[_Case]:
    sizes = {"operator": (16, 64, 256), "urban": (16, 64, 256), "paper": (16,)}
    cases = [_Case(name, aps, test) for name in sizes for aps in sizes[name] for test in ("glrt-local", "lrt")]
    cases += [_Case("operator", 16, "lrt", misjudged_db=error_db) for error_db in (-10, 10)]
    cases += [_Case("operator", 16, "lrt", false_alarm=rate) for rate in (1e-2, 1e-3)]
    return [case for case in cases if case.num_aps <= largest]


def _one_drop(task: tuple[_Case, int]) -> dict[str, Any]:
    """The drops take turns among some policies. The powers do not depend on the case's detector."""
    case, seed = task
    config = changed(load_config(case.config), scenario=scaled(case.num_aps))
    network = simulate(config, seed)
    policy, goal = _POLICIES[seed % len(_POLICIES)]
    given = config.detection
    settings = changed(given, detector=case.detector, trials=_TRIALS, false_alarm=case.false_alarm or given.false_alarm)
    if case.misjudged_db:
        settings = changed(settings, expected_rcs_dbsm=given.rcs_dbsm + case.misjudged_db)
    tested = np.arange(network.num_targets)[:_MOST_TESTED]
    with gathered():
        allocation = allocate(network, policy, config=config, goal=goal)
        powers = allocation.data_power_w, allocation.sensing_power_w
        (seen,) = sweep_rcs(network, powers, settings, [settings.rcs_dbsm], seed, "cpu", tested=tested)
        chances = outcome(network, *powers, config=config.model_copy(update={"detection": settings})).detection[0]
    return {"truth": seen.detection_rate, "alarms": seen.false_alarm_rate, "chances": chances[tested]}


def closed_form(drops: int | None, largest: int, workers: Workers) -> Rows:
    """The trials' own error is part of the figures."""
    cases = _cases(largest)
    tasks = [(case, seed) for case in cases for seed in range(min(_DROPS[case.num_aps], drops or 100))]
    results = workers.map(_one_drop, tasks, "Detecting")
    rows = []
    for case in cases:
        own = [result for (other, _), result in zip(tasks, results, strict=True) if other is case]
        pooled = {key: np.concatenate([drop[key] for drop in own]) for key in own[0]}
        errors = pooled["chances"] - pooled["truth"]
        row = case._asdict() | {"tested": len(errors), "mean_error": abs(errors).mean(), "bias": errors.mean()}
        row["largest_error"] = abs(errors).max()
        row |= {"detection_rate": pooled["truth"].mean(), "false_alarm_rate": pooled["alarms"].mean()}
        rows.append(row)
    return rows


def _detector(row: dict[str, Any]) -> str:
    wrong = f", RCS misjudged by {row['misjudged_db']:+g} dB" if row["misjudged_db"] else ""
    return row["detector"] + wrong + (f" at {row['false_alarm']:.1%}" if row["false_alarm"] else "")


def closed_form_table(rows: Rows) -> TextTable:
    """One row for each config, size and detector."""
    columns: Columns = {"Config": "config", "APs": ("num_aps", ","), "Detector": _detector, "Targets": "tested"}
    columns |= {"Detected (%)": percent("detection_rate"), "False alarms (%)": ("false_alarm_rate", ".2f", 100)}
    columns |= {
        "Mean error": percent("mean_error"),
        "Largest": percent("largest_error"),
        "Bias": percent("bias"),
    }
    note = f"{_TRIALS} trials, whose own error is part of the figures."
    return table_of("The closed form against trials, for each target, in points", rows, columns, note)
