"""What a search over powers is given, and what it ends with."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from torch import Tensor

from isacnet.goals.goal import Goal
from isacnet.goals.terms import shortfall
from isacnet.physics.coefficients import LinkCoefficients
from isacnet.physics.formulas import NEPER_PER_DB, measure

# With more utility than this still in sight, slow programs are worth the wait, and an allocation has not settled.
UNSETTLED = 0.04
# In dB of SIR, for each dB of error. Wrong gains turn the data beams a little, and those illuminate the targets too.
_MARGIN_PER_DB = 0.01


def floor_margin(c: LinkCoefficients) -> Tensor:
    """[B, 1, 1] how far above the floor the believed log SIRs are kept, so that the true ones meet it."""
    return _MARGIN_PER_DB * NEPER_PER_DB * c.gain_error_db


@dataclass
class SearchResult:
    """What a search ends with, for each network. Powers are log shares of the budgets."""

    best: np.ndarray
    """The best iterate that met the floor."""
    best_utility: np.ndarray
    """Minus infinity if none did."""
    last: np.ndarray
    outlook: np.ndarray
    """The search's estimate of the highest utility within reach."""
    settled: np.ndarray
    gave_up: np.ndarray
    """It ended early, since the floor looked hopeless."""

    @classmethod
    def of(cls, best: Tensor, best_utility: Tensor, last: Tensor, outlook: Tensor, settled: Tensor) -> "SearchResult":
        """From a search that never gives up."""
        tensors = best, best_utility, last, outlook, settled, settled.new_zeros(len(settled))
        return cls(*(tensor.numpy(force=True) for tensor in tensors))

    @classmethod
    def at(cls, c: LinkCoefficients, goal: Goal, log_share: Tensor) -> "SearchResult":
        """From a model's one answer, which stands if it meets the floor."""
        terms = goal.terms(c)
        now = measure(c, log_share.exp() * c.budget_w)
        utility = terms.utility(c, now).flatten()
        met = (shortfall(terms, now.log_sir - floor_margin(c)) <= 0).flatten(1).all(1)
        return cls.of(log_share, utility.masked_fill(~met, -math.inf), log_share, utility, met)

    def shares(self, best: bool) -> np.ndarray:
        return np.exp(self.best if best else self.last)

    def select(self, index: int) -> "SearchResult":
        return SearchResult(*(values[index : index + 1] for values in vars(self).values()))

    def take_over(self, index: int, later: "SearchResult") -> None:
        """What a later search of one network found. The better of the two best iterates stays."""
        kept = ("best", "best_utility") if self.best_utility[index] > later.best_utility[0] else ()
        for name, values in vars(self).items():
            if name not in kept:
                values[index] = getattr(later, name)[0]


# The flag asks the search to be patient: not to give up on a floor that looks hopeless.
Search = Callable[[LinkCoefficients, Goal, bool], SearchResult]
