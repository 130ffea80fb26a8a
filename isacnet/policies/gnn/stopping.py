"""When the rounds stop, in torch and in the kernels alike."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from isacnet.goals.goal import Goal
from isacnet.kernels.power_gnn import NOTHING
from isacnet.policies.search_result import PROVEN_GAP, UNSETTLED, SearchResult
from isacnet.support import sizes

_FEW_ROUNDS, _MOST_ROUNDS = 48, 64
# A floor looks hopeless if no round has met it after this many, and some log SIR is still this far short.
PATIENCE, _HOPELESS = 16, 0.1
_FEWEST_FOR_FUNCTIONS, _TOLERANCE_FOR_FUNCTIONS = 16, 1e-3
# Without a floor the bound is tighter, so the same gap would leave more to gain.
_FIRST_GAP, _FIRST_GAP_WITHOUT_FLOOR = 0.003, 0.0015


@lru_cache(maxsize=64)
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
    return np.where(done < 9, -np.inf, tolerance)


class Stopping(NamedTuple):
    """The rules of one search."""

    most: int
    tolerance: np.ndarray
    proves: bool
    """It is for max-min, and goes by the proven gap."""
    floor: float
    """Linear, or 0."""
    fixed: bool
    may_give_up: bool

    @classmethod
    def of(cls, goal: Goal, num_ues: int, rounds: int | None, patient: bool) -> "Stopping":
        """Exactly `rounds` rounds, or by default until it settles. Unless `patient`, it may also give up."""
        proves = goal.is_max_min
        floor = 0.0 if goal.sir_floor_db is None else 10 ** (goal.sir_floor_db / 10)
        most = rounds or (_FEW_ROUNDS if num_ues <= sizes.UES_FOR_FEW_ROUNDS and (floor or proves) else _MOST_ROUNDS)
        tolerance = _tolerance(goal.form, proves, bool(floor), most, bool(rounds))
        return cls(most, tolerance, proves, floor, bool(rounds), not (patient or rounds))

    def ends(self, rounds: int, best_utility: float, shortfall: float) -> bool:
        """Whether a search that has not settled ends now. `shortfall` is the last round's largest."""
        hopeless = rounds == PATIENCE and best_utility == NOTHING and shortfall > _HOPELESS
        return rounds == self.most or (self.may_give_up and hopeless)

    def record(
        self,
        found: SearchResult,
        row: int,
        best: np.ndarray,
        last: np.ndarray,
        best_utility: float,
        outlook: float,
        settled: bool,
        rounds: int,
    ) -> None:
        """Enter the end of one network's search, beside the bound that it has there."""
        if self.proves:
            outlook = math.log(math.log1p(found.bound[row]) / math.log(2))
        found.best[row] = best
        found.last[row] = last
        found.best_utility[row] = -math.inf if best_utility == NOTHING else best_utility
        found.outlook[row] = outlook
        found.settled[row] = outlook - best_utility < UNSETTLED if self.fixed else settled
        found.gave_up[row] = not settled and rounds < self.most
        found.rounds[row] = rounds
