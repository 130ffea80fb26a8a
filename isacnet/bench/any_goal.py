"""`gnn` on utilities that it was never trained on, against the best that any policy finds."""

from functools import partial
from typing import Any

import numpy as np

from isacnet.bench.suites import Suite, scaled
from isacnet.bench.utilities import UNSEEN
from isacnet.config import load_config
from isacnet.goals.goal import Goal
from isacnet.pages.tables import Columns, Rows, TextTable, in_ms, percent, table_of
from isacnet.policies.floor import floor_in_reach
from isacnet.policies.registry import allocate
from isacnet.scoring.metrics import Scorer
from isacnet.support.parallel import Workers
from isacnet.support.progress import timed
from isacnet.support.warning import gathered

_FLOOR_DB = -5.0
_GOALS = [*map(Goal, UNSEEN), Goal("energy-efficiency")]


def _one_drop(checkpoint: str | None, task: tuple[Suite, Goal, int]) -> dict[str, Any] | None:
    """None if the floor is out of reach."""
    suite, goal, seed = task
    scorer = Scorer(suite.network(seed))
    if floor_in_reach(scorer.covered, goal.sir_floor_db).unreachable:
        return None
    solve = partial(allocate, scorer.network, goal=goal)
    with gathered():
        bare = solve(checkpoint=checkpoint, last_step=False)
        ours, seconds = timed(partial(solve, checkpoint=checkpoint))
        best, best_seconds = timed(partial(solve, "optimal"))
    worths = [scorer.worth(goal, allocation) for allocation in (ours, bare, best)]
    shares = dict(zip(("share", "bare_share"), np.divide(worths, max(worths)).tolist(), strict=False))
    return shares | {"finished": ours.used_fallback, "time_s": seconds, "optimal_time_s": best_seconds}


def _row(name: str, results: list[dict[str, Any] | None]) -> dict[str, Any]:
    reachable = [result for result in results if result]
    column = {key: np.array([result[key] for result in reachable]) for key in reachable[0]}
    return {
        "name": name,
        "runs": len(results),
        "reachable": len(reachable),
        "mean": column["share"].mean(),
        "worst": column["share"].min(),
        "finished": int(column["finished"].sum()),
        "bare_mean": column["bare_share"].mean(),
        "time_s": np.median(column["time_s"]),
        "optimal_time_s": np.median(column["optimal_time_s"]),
    }


def any_goal(drops: int, largest: int, checkpoint: str | None, workers: Workers) -> Rows:
    """Each goal on the paper's networks, with and without a floor. Then all together on other networks."""
    paper = Suite("Paper")
    groups = {
        goal.name.rpartition(":")[2] + words: [(paper, goal.with_floor(floor_db), seed) for seed in range(drops)]
        for floor_db, words in ((None, ""), (_FLOOR_DB, f", floor {_FLOOR_DB:g} dB"))
        for goal in _GOALS
    }
    others = [(Suite("All, urban", load_config("urban").scenario.unusual()), max(1, drops // 5))]
    others += [(Suite("All, 64 APs", scaled(64)), max(1, drops // 20))] if largest >= 64 else []
    for suite, count in others:
        groups[suite.name] = [(suite, goal, seed) for goal in _GOALS for seed in range(count)]
    results = iter(workers.map(partial(_one_drop, checkpoint), [t for own in groups.values() for t in own], "Solving"))
    return [_row(name, [next(results) for _ in tasks]) for name, tasks in groups.items()]


def any_goal_table(rows: Rows) -> TextTable:
    columns: Columns = {"Utility": "name", "Reachable": "{reachable} of {runs}".format_map}
    columns |= {"Mean": percent("mean", 2), "Worst": percent("worst"), "Finished by Newton steps": "finished"}
    columns |= {"No last step: mean": percent("bare_mean", 2)}
    columns |= {"gnn (ms)": in_ms("time_s"), "optimal (ms)": in_ms("optimal_time_s")}
    note = "In % of the best that `optimal` or `gnn` found. A missed floor counts as zero. Times are medians."
    return table_of("gnn on goals that are given as functions", rows, columns, note)
