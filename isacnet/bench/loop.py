"""The controller over few and over many reports, beside the untrained rounds with the same reports."""

import math
from functools import cache
from itertools import islice
from typing import Any

import numpy as np
import torch

from isacnet.bench.gain_errors import REPORTS
from isacnet.bench.wrong_gains import closed_loop, exactly_known, with_errors
from isacnet.goals.goal import Goal
from isacnet.models.power_gnn import PowerGNN
from isacnet.models.resolve import resolve
from isacnet.pages.tables import Columns, Rows, TextTable, percent, table_of
from isacnet.policies.controller.controller import Controller
from isacnet.policies.registry import allocate
from isacnet.scoring.metrics import Scorer
from isacnet.support.parallel import Workers
from isacnet.support.warning import gathered

_GAIN_ERROR_DB = 4.0
_SOON = 20
_LONGEST, _DROPS_FOR_EACH_LONG = 1000, 10
# One step's figure is as noisy as its last report, so those of the long runs are means over this many steps.
_WINDOW = 5


@cache
def _untrained() -> PowerGNN:
    """Its gains are the constants of the tables, whatever its random weights."""
    with torch.random.fork_rng(devices=[]):
        return PowerGNN(resolve(closed_loop=True).model.settings)


def _one_run(task: tuple[str, bool, float, int, int]) -> tuple[float, list[float]]:
    """Shares of the result on exact gains: of `gnn` without reports, and after each number of reports."""
    name, trained, report_error_db, seed, steps = task
    goal = Goal(name)
    scorer = Scorer(with_errors(seed, _GAIN_ERROR_DB))
    believed = scorer.network.believed()
    with gathered():
        exact = scorer.utility(goal, allocate(exactly_known(scorer.network), goal=goal))
        open_loop = scorer.utility(goal, allocate(believed, goal=goal))
        controller = Controller(believed, goal, model=None if trained else _untrained())
        allocations = islice(closed_loop(controller, scorer, report_error_db, seed), steps + 1)
        return math.exp(open_loop - exact), [math.exp(scorer.utility(goal, own) - exact) for own in allocations]


def loop(drops: int, workers: Workers) -> Rows:
    """All drops run for a few reports. With noisy ones, a tenth of them go on for five times as many steps as drops."""
    long_drops = max(1, drops // _DROPS_FOR_EACH_LONG)
    longest = max(_SOON, min(_LONGEST, 5 * drops))
    kinds = [(goal, trained, error) for goal in ("max-min", "service") for trained in (True, False) for error in (0, 1)]
    tasks = [
        (*kind, seed, longest if kind[2] and seed < long_drops else REPORTS) for kind in kinds for seed in range(drops)
    ]
    results = iter(workers.map(_one_run, tasks, "Running"))
    rows = []
    for goal, trained, report_error_db in kinds:
        runs = [next(results) for _ in range(drops)]
        row: dict[str, Any] = {"goal": goal, "trained": trained, "report_error_db": report_error_db, "drops": drops}
        row["open_loop"] = np.mean([open_loop for open_loop, _ in runs])
        row |= {f"after_{count}": np.mean([shares[count] for _, shares in runs]) for count in (0, 2, REPORTS)}
        if report_error_db:
            long = np.array([shares for _, shares in runs[:long_drops]])
            row |= {"long_drops": long_drops, "longest": longest}
            row |= {"soon": long[:, _SOON + 1 - _WINDOW : _SOON + 1].mean(), "at_last": long[:, -_WINDOW:].mean()}
        rows.append(row)
    return rows


def loop_table(rows: Rows) -> TextTable:
    long = next(row for row in rows if "longest" in row)
    columns: Columns = {"Goal": "goal", "Rounds": lambda row: "trained" if row["trained"] else "untrained"}
    columns |= {"Reports' error (dB)": "report_error_db", "gnn": percent("open_loop"), "No report": percent("after_0")}
    columns |= {"2 reports": percent("after_2"), f"{REPORTS} reports": percent(f"after_{REPORTS}")}
    columns |= {f"{_SOON} steps": percent("soon"), f"{long['longest']:,} steps": percent("at_last")}
    note = (
        f"Mean shares in % of what `gnn` reaches on exact gains and the same roles, over {long['drops']} drops. The "
        f"last two columns are over {long['long_drops']} of them, and over the last {_WINDOW} steps."
    )
    return table_of(f"The controller with {_GAIN_ERROR_DB:g} dB of error in the gains", rows, columns, note)
