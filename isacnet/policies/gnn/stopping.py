"""The rules by which the rounds stop, and what a search has then found."""

import math
from functools import lru_cache

import numpy as np

from isacnet.compiled.rounds import Rules, Standing
from isacnet.goals.goal import Goal
from isacnet.kernels.constants import NOTHING, PATIENCE
from isacnet.policies.search_result import PROVEN_GAP, UNSETTLED, SearchResult
from isacnet.support import sizes

_FEW_ROUNDS, _MOST_ROUNDS = 48, 64
_FEWEST_FOR_MEANS = 9
_FEWEST_FOR_FUNCTIONS, _TOLERANCE_FOR_FUNCTIONS = 16, 1e-3
# Without a floor the bound is tighter, so the same gap would leave more to gain.
_FIRST_GAP, _FIRST_GAP_WITHOUT_FLOOR = 0.003, 0.0015


def _tolerance(form: str, proves: bool, floored: bool, most: int, fixed: bool) -> np.ndarray:
    """How much may be left after 0, 1, … `most` rounds: of max-min's proven gap, or of the utility in sight.

    It grows, since what has not settled gains less from each round. Smooth goals have flat ridges, along which the
    optimality conditions see nothing to gain, so they take some rounds before they may stop. A function's may be
    flatter still, so its tolerance hardly grows, and the last step takes what is left.
    """
    done = np.arange(most + 1.0)
    if fixed:
        return np.where(done == most, 0 if proves else UNSETTLED, -np.inf)
    if proves:
        first = _FIRST_GAP if floored else _FIRST_GAP_WITHOUT_FLOOR
        return np.clip(first * done / PATIENCE, first, PROVEN_GAP)
    if form == "function":
        return np.where(done < _FEWEST_FOR_FUNCTIONS, -np.inf, _TOLERANCE_FOR_FUNCTIONS * done / _FEWEST_FOR_FUNCTIONS)
    tolerance = np.where(done == most, UNSETTLED, np.minimum(0.002 * (done / 8) ** 1.5, 0.02))
    return np.where(done < _FEWEST_FOR_MEANS, -np.inf, tolerance)


@lru_cache(maxsize=64)
def _rules(form: str, proves: bool, floor_db: float | None, num_ues: int, rounds: int | None, patient: bool) -> Rules:
    floor = 0.0 if floor_db is None else 10 ** (floor_db / 10)
    most = rounds or (_FEW_ROUNDS if num_ues <= sizes.UES_FOR_FEW_ROUNDS and (floor or proves) else _MOST_ROUNDS)
    tolerance = _tolerance(form, proves, bool(floor), most, bool(rounds))
    may_stall = not rounds and num_ues > sizes.UES_FOR_PROGRAMS
    return Rules(tolerance, floor, proves, not (patient or rounds), may_stall)


def rules_for(goal: Goal, num_ues: int, rounds: int | None = None, patient: bool = False) -> Rules:
    """Exactly `rounds` rounds, or by default until the search settles. Unless `patient`, it may also give up."""
    return _rules(goal.form, goal.is_max_min, goal.sir_floor_db, num_ues, rounds, patient)


def record(found: SearchResult, row: int, rules: Rules, standing: Standing, log_shares: np.ndarray) -> None:
    """Enter the end of one network's search. `log_shares` are those of its best round and of its last."""
    is_fixed = rules.tolerance[-2] == -math.inf
    outlook = math.log(math.log1p(standing.bound) / math.log(2)) if rules.proves else standing.outlook
    has_met_the_floor = standing.best_utility != NOTHING
    found.best[row], found.last[row] = log_shares
    found.best_utility[row] = standing.best_utility if has_met_the_floor else -math.inf
    found.outlook[row] = outlook
    found.settled[row] = outlook - standing.best_utility < UNSETTLED if is_fixed else standing.settled
    found.gave_up[row] = not has_met_the_floor and standing.rounds < len(rules.tolerance) - 1
    found.bound[row] = standing.bound
    found.rounds[row] = standing.rounds
