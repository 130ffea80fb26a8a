"""Max-min's worst UE when the gains are wrong, under every way of dealing with that."""

from collections.abc import Callable
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from isacnet.bench.plain_tricks import TUNING_DROPS, balanced, tuned
from isacnet.bench.wrong_gains import closed_loop, exactly_known, with_errors
from isacnet.pages.plotting import COLOURS, save_figure, styled
from isacnet.pages.tables import Columns, Rows, TextTable, milliseconds, table_of
from isacnet.physics.formulas import meets_floor
from isacnet.policies.controller.controller import Controller
from isacnet.policies.floor import floor_in_reach
from isacnet.policies.registry import allocate
from isacnet.scoring.allocation import Allocation
from isacnet.scoring.metrics import Scorer
from isacnet.support.parallel import Workers
from isacnet.support.progress import timed
from isacnet.support.warning import gathered

REPORTS = 8
_HEADLINE_DB, _OTHERS_DB = 4.0, (0.0, 1.0, 2.0, 6.0, 8.0)
_FLOOR_DB = -5.0
_TIMED_DROPS = 10
_CONTROLLER, _NOISY = f"Controller, {REPORTS} exact reports", f"Controller, {REPORTS} reports with 1 dB of error"
_EXACT, _RIVAL = "optimal on the true gains", "gradient over 48 draws"
_SHRUNK, _BALANCED = "optimal on shrunk gains", f"Shrunk gains, then {REPORTS} steps of SINR balancing"
_PLOTTED = (_EXACT, _CONTROLLER, _BALANCED, "gnn", _SHRUNK, _RIVAL, "optimal on the believed gains", "fpc")


def _policies(
    scorer: Scorer, floor_db: float | None, seed: int, constants: tuple[float, float]
) -> dict[str, Callable[[], Allocation]]:
    network = scorer.network
    shrink, exponent = constants
    solve = partial(allocate, network.believed(), sir_floor_db=floor_db)

    def controlled(report_error_db: float) -> Allocation:
        loop = closed_loop(Controller(network.believed(), sir_floor_db=floor_db), scorer, report_error_db, seed)
        return next(islice(loop, REPORTS, None))

    return {
        "fpc": partial(solve, "fpc"),
        "optimal on the believed gains": partial(solve, "optimal"),
        "gnn, trusting the belief": partial(solve, gain_error_db=0),
        _RIVAL: partial(solve, "gradient"),
        _SHRUNK: partial(solve, "optimal", shrink=shrink),
        "gnn": solve,
        _BALANCED: lambda: balanced(scorer, solve(shrink=shrink), exponent, REPORTS),
        _NOISY: partial(controlled, 1),
        _CONTROLLER: partial(controlled, 0),
        _EXACT: partial(allocate, exactly_known(network), "optimal", floor_db),
    }


def _one_drop(constants: dict[Any, Any], task: tuple[float, float | None, int]) -> dict[str, list[float]] | None:
    """For each policy: its worst and median rates, whether it meets the floor, and its time. None if none can."""
    gain_error_db, floor_db, seed = task
    scorer = Scorer(with_errors(seed, gain_error_db))
    if floor_in_reach(scorer.covered, floor_db).unreachable:
        return None
    figures = {}
    with gathered():
        for name, policy in _policies(scorer, floor_db, seed, constants[task[:2]]).items():
            allocation, seconds = timed(policy)
            metrics = scorer.metrics(allocation.data_power_w, allocation.sensing_power_w)
            met = meets_floor(scorer.lowest_sir(metrics), floor_db)
            figures[name] = [metrics.rate_bps.min(), np.median(metrics.rate_bps), met, seconds]
    return figures


def gain_errors(drops: int, workers: Workers) -> Rows:
    """All `drops` at 4 dB, with and without the floor, and the first half of them at each deviation for the plot."""
    few = max(1, drops // 2)
    settings = [(_HEADLINE_DB, _FLOOR_DB, drops), (_HEADLINE_DB, None, drops)]
    settings += [(deviation, _FLOOR_DB, few) for deviation in sorted((*_OTHERS_DB, _HEADLINE_DB))]
    tasks = list(dict.fromkeys((*setting[:2], seed) for setting in settings for seed in range(setting[2])))
    constants = {own[:2]: tuned(*own[:2], REPORTS, min(drops, TUNING_DROPS)) for own in settings}
    results = dict(zip(tasks, workers.map(partial(_one_drop, constants), tasks, "Solving"), strict=True))
    # Times are taken again, with nothing else running. The first drop only warms up.
    again = [_one_drop(constants, (_HEADLINE_DB, _FLOOR_DB, seed)) for seed in range(min(drops, _TIMED_DROPS) + 1)][1:]
    rows = []
    for number, (deviation, floor_db, count) in enumerate(settings):
        reachable: list[Any] = [own for seed in range(count) if (own := results[deviation, floor_db, seed])]
        for name in reachable[0]:
            worst, median, met, _ = np.transpose([own[name] for own in reachable])
            row = {"policy": name, "gain_error_db": deviation, "sir_floor_db": floor_db, "plotted": number > 1}
            row |= dict(zip(("shrink", "exponent"), constants[deviation, floor_db], strict=True))
            row |= {"drops": count, "reachable": len(reachable), "floors_missed": int((met == 0).sum())}
            row |= {"mean_min_rate_bps": worst.mean(), "mean_median_rate_bps": median.mean()}
            rows.append(row | {"time_s": np.median([own[name][3] for own in again if own]) if not number else None})
    return rows


def gain_errors_table(rows: Rows) -> TextTable:
    floored = [row for row in rows if not row["plotted"] and row["sir_floor_db"] is not None]
    free = {row["policy"]: row for row in rows if row["sir_floor_db"] is None}
    columns: Columns = {"": "policy", "Worst UE": ("mean_min_rate_bps", ".2f", 1e-6)}
    columns |= {"Median UE": ("mean_median_rate_bps", ".2f", 1e-6), "Floors missed": "floors_missed"}
    columns["Time (ms)"] = lambda row: milliseconds(row["time_s"])
    columns["No floor: worst UE"] = lambda row: f"{free[row['policy']]['mean_min_rate_bps'] / 1e6:.2f}"
    columns["No floor: median UE"] = lambda row: f"{free[row['policy']]['mean_median_rate_bps'] / 1e6:.2f}"
    note = (
        f"Mean rates in Mb/s on the true gains, over the {floored[0]['reachable']} of {floored[0]['drops']} drops "
        f"whose floor of {_FLOOR_DB:g} dB is reachable. A controller's time is that of all its steps. Tuned on "
        f"validation drops: shrink={floored[0]['shrink']:g}, and the exponent {floored[0]['exponent']:g} for balancing."
    )
    return table_of(f"Max-min with {_HEADLINE_DB:g} dB of error in the gains", floored, columns, note)


def plot_gain_errors(rows: Rows, stem: Path) -> None:
    with styled():
        figure = Figure(figsize=(7.4, 3.6))
        axes = figure.subplots()
        for name, colour, marker in zip(_PLOTTED, ("0.4", *COLOURS), ".Dxo+s^v", strict=False):
            own = [
                (r["gain_error_db"], r["mean_min_rate_bps"] / 1e6) for r in rows if r["plotted"] and r["policy"] == name
            ]
            axes.plot(*np.transpose(own), color=colour, marker=marker, ls=":" if name == _EXACT else "-", label=name)
        axes.set(xlabel="Error in the gains, σ (dB)", ylabel="Worst UE's rate (Mb/s)", ylim=(0, None))
        figure.legend(loc="outside right center")
        save_figure(figure, stem)
