"""What a search over powers is given, and what it ends with."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import torch
from torch import Tensor

from isacnet.goals.goal import Goal
from isacnet.goals.terms import shortfall
from isacnet.physics.coefficients import LinkCoefficients
from isacnet.physics.formulas import NEPER_PER_DB, measure

# With more utility than this still in sight, slow programs are worth the wait, and an allocation has not settled.
UNSETTLED = 0.04
# Max-min has settled once its minimum SINR is proven to be this near the optimum.
PROVEN_GAP = 0.01
# In dB of SIR, for each dB of error. Wrong gains turn the data beams a little, and those illuminate the targets too.
_MARGIN_PER_DB = 0.01


def floor_margin(c: LinkCoefficients) -> Tensor:
    """[B, 1, 1] how far above the floor the believed log SIRs are kept, so that the true ones meet it."""
    return _MARGIN_PER_DB * NEPER_PER_DB * c.gain_error_db


def unsettled_facts(left: float) -> dict[str, Any]:
    """What an allocation says of a search that ended with so much utility in sight."""
    if left <= UNSETTLED:
        return {}
    amount = f"about {-math.expm1(-left):.0%} may be left to gain" if left < 0.5 else "much may be left to gain"
    return {"settled": False, "notes": (f"the search has not settled: {amount}; check with `optimal` if it fits",)}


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
    bound: np.ndarray
    """On the minimum SINR, where a search for max-min has proven one; else infinite."""
    rounds: np.ndarray
    proves: bool = False
    """The search has prices for max-min, and so goes by a bound."""

    @classmethod
    def blank(cls, size: int, slots: int, nodes: int, proves: bool = False) -> "SearchResult":
        """A result that a search is still to fill in."""
        shares = size, slots, nodes
        return cls(
            best=np.zeros(shares),
            best_utility=np.zeros(size),
            last=np.zeros(shares),
            outlook=np.zeros(size),
            settled=np.zeros(size, bool),
            gave_up=np.zeros(size, bool),
            bound=np.array([math.inf] * size),
            rounds=np.zeros(size, int),
            proves=proves,
        )

    @classmethod
    def of(cls, *tensors: Tensor) -> "SearchResult":
        """From the first five fields, of a search that never gives up and proves nothing."""
        found = cls.blank(*tensors[0].shape)
        for own, given in zip(vars(found).values(), tensors, strict=False):
            own[:] = given.numpy(force=True)
        return found

    @classmethod
    @torch.inference_mode()
    def at(cls, c: LinkCoefficients, goal: Goal, answer: np.ndarray) -> "SearchResult":
        """From a model's log shares, which stand if they meet the floor."""
        log_share = torch.from_numpy(answer).to(c.budget_w)
        terms = goal.terms(c)
        now = measure(c, log_share.exp() * c.budget_w)
        utility = terms.utility(c, now).flatten()
        met = (shortfall(terms, now.log_sir - floor_margin(c)) <= 0).flatten(1).all(1)
        return cls.of(log_share, utility.masked_fill(~met, -math.inf), log_share, utility, met)

    def _arrays(self) -> dict[str, Any]:
        return {name: values for name, values in vars(self).items() if name != "proves"}

    def shares(self, best: bool) -> np.ndarray:
        """[B, D, K + L] the shares of the budgets that stand if no later stage changes them."""
        return np.exp(self.best if best else self.last)

    def bound_of(self, index: int) -> float | None:
        """One network's proven bound on the minimum SINR, if it has one."""
        bound = self.bound.item(index)
        return bound if bound < math.inf else None

    def select(self, index: int) -> "SearchResult":
        """The result for one network of the batch."""
        return replace(self, **{name: values[index : index + 1] for name, values in self._arrays().items()})

    @classmethod
    def joined(cls, each: list["SearchResult"]) -> "SearchResult":
        """Of a batch, from those of its networks."""
        if len(each) == 1:
            return each[0]
        arrays: Any = {name: np.concatenate([getattr(own, name) for own in each]) for name in each[0]._arrays()}
        return replace(each[0], **arrays)

    def take_over(self, index: int, later: "SearchResult") -> None:
        """What a later search of one network found. The better of the two best iterates stays, and the lower bound."""
        kept = ["best", "best_utility"] if self.best_utility[index] > later.best_utility[0] else []
        kept += ["bound", "outlook"] if self.bound[index] < later.bound[0] else []
        for name, values in self._arrays().items():
            if name not in kept:
                values[index] = getattr(later, name)[0]


# The flag asks the search to be patient: not to give up on a floor that looks hopeless.
Search = Callable[[LinkCoefficients, Goal, bool], SearchResult]
