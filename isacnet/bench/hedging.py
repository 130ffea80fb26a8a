"""What expecting an error gains over trusting the belief: for each goal, and where the error is not as expected."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from isacnet.bench.suites import scaled
from isacnet.bench.utilities import UNSEEN
from isacnet.bench.wrong_gains import SHADOWING_DISTANCE_M, with_common_errors, with_errors, with_stale_gains
from isacnet.comparison.summary import t_interval
from isacnet.config import load_config
from isacnet.config.goals import SELF_CONTAINED
from isacnet.goals.given import ECHO_SETTINGS
from isacnet.goals.goal import Goal
from isacnet.pages.tables import Columns, Rows, TextTable, table_of
from isacnet.physics.network import Network
from isacnet.policies.registry import allocate_many
from isacnet.scoring.metrics import Scorer
from isacnet.support.parallel import Workers
from isacnet.support.warning import gathered

_DEVIATIONS_DB = (1, 2, 4, 6, 8)
_AT_A_TIME = 50
_FUNCTIONS = "unseen utilities"


class _Case(NamedTuple):
    name: str
    network: Callable[[int], Network]
    drops: int
    told_db: float | None = None
    goals: tuple[str, ...] = ("max-min", "service")
    echo: tuple[tuple[str, Any], ...] = ()


def _cases(drops: int, largest: int) -> list[_Case]:
    urban = load_config("urban")
    cases = [
        _Case(
            f"{deviation} dB", partial(with_errors, gain_error_db=deviation), drops, goals=(*SELF_CONTAINED, _FUNCTIONS)
        )
        for deviation in _DEVIATIONS_DB
    ]
    four_db = partial(with_errors, gain_error_db=4)
    echo = tuple(Goal.of(urban).given(*ECHO_SETTINGS).items())
    cases += [
        _Case("4 dB, taken for 2", four_db, drops, told_db=2),
        _Case("4 dB, taken for 8", four_db, drops, told_db=8),
        _Case("4 dB, common to a UE's APs", partial(with_common_errors, gain_error_db=4), drops),
        *(_Case(f"UEs have moved {m} m", partial(with_stale_gains, moved_m=m), drops) for m in (3, 10, 30)),
        _Case("4 dB, urban", partial(four_db, **urban.scenario.unusual()), drops, goals=SELF_CONTAINED, echo=echo),
    ]
    if largest >= 64:
        cases.append(_Case("4 dB, 64 APs", partial(four_db, **scaled(64)), max(1, drops // 10), goals=SELF_CONTAINED))
    if largest >= 1024:
        cases.append(_Case("4 dB, 1,024 APs", partial(four_db, **scaled(1024)), min(drops, 3), goals=("service",)))
    return cases


def _gains(scorers: list[Scorer], goal: Goal, told_db: float | None) -> np.ndarray:
    """The true utility of each drop when hedging, minus that when trusting the belief."""
    networks = [scorer.network.believed() for scorer in scorers]
    hedged, trusting = (
        [scorer.utility(goal, own) for scorer, own in zip(scorers, allocations, strict=True)]
        for allocations in (allocate_many(networks, goal=goal, gain_error_db=told) for told in (told_db, 0))
    )
    return np.subtract(hedged, trusting)


def _some_drops(task: tuple[_Case, range]) -> dict[str, np.ndarray]:
    case, seeds = task
    scorers = [Scorer(case.network(seed)) for seed in seeds]
    gains = {}
    with gathered():
        for name in case.goals:
            if name == _FUNCTIONS:
                # The drops take turns among them.
                turns = [(scorers[turn :: len(UNSEEN)], Goal(utility)) for turn, utility in enumerate(UNSEEN)]
                gains[name] = np.concatenate([_gains(own, goal, case.told_db) for own, goal in turns if own])
            else:
                gains[name] = _gains(scorers, Goal(name, **dict(case.echo)), case.told_db)
    return gains


def hedging(drops: int, largest: int, workers: Workers) -> Rows:
    cases = _cases(drops, largest)
    tasks = [
        (case, range(case.drops)[start:][:_AT_A_TIME]) for case in cases for start in range(0, case.drops, _AT_A_TIME)
    ]
    results = workers.map(_some_drops, tasks, "Allocating")
    rows = []
    for case in cases:
        parts = [result for (own, _), result in zip(tasks, results, strict=True) if own is case]
        row: dict[str, Any] = {"name": case.name, "drops": case.drops}
        for name in case.goals:
            gains = np.concatenate([part[name] for part in parts])
            interval = t_interval(gains)
            row |= {name: np.exp(gains.mean()), f"{name}_interval": interval and np.exp(interval)}
        rows.append(row)
    return rows


def hedging_table(rows: Rows) -> TextTable:
    columns: Columns = {"Error": "name", "Drops": "drops"} | {
        name: (name, ".3f") for name in (*SELF_CONTAINED, _FUNCTIONS)
    }
    note = (
        "exp of the mean gain in the true utility; for max-min, the geometric mean of the ratios of the worst rates. "
        f"The shadowing of a UE that moves loses its correlation over {SHADOWING_DISTANCE_M:g} m."
    )
    return table_of("gnn expecting the error, over gnn trusting the belief", rows, columns, note)
