"""One network under a goal with constraints, as every search for its powers sees it."""

import math
from functools import cached_property

import numpy as np
import torch

from isacnet.goals.constraints import Constraints
from isacnet.goals.goal import Goal
from isacnet.goals.terms import Terms
from isacnet.physics.coefficients import LinkCoefficients
from isacnet.physics.formulas import Measurement, measure
from isacnet.policies.constrained.least_rates import LeastSinrs
from isacnet.policies.search_result import UNSETTLED, SearchResult

HIGHEST_LOG_SINR = 60.0
"""Higher least SINRs are as unreachable as this one, and would overflow."""


class Problem:
    """It keeps the best powers that it has been offered. Powers are shares [D, K + L] of the links' budgets."""

    def __init__(self, c: LinkCoefficients, goal: Goal) -> None:
        self.c = c
        self.goal = goal
        self.least_log_sinr = np.minimum(goal.least_log_sinr(c)[0], HIGHEST_LOG_SINR)
        """[K], or empty without least rates."""
        sinr = np.exp(self.least_log_sinr) if len(self.least_log_sinr) else np.zeros(c.num_ues)
        floor = 0.0 if goal.sir_floor_db is None else 10 ** (goal.sir_floor_db / 10)
        # Under a floor a UE may get more than it needs, since its links also light the targets.
        holds_all = goal.needs_min_rate and not floor
        self.linear = LeastSinrs(c.each[0], sinr, floor, holds_all, goal.gains_from_scaling_up)
        self.best: np.ndarray | None = None
        """The best shares that meet the floor and all constraints."""
        self.best_utility = -math.inf

    @cached_property
    def functions(self) -> Constraints | None:
        """The constraints, if some are a user's."""
        return self.goal.constraint_terms(self.c) if self.goal.constraints else None

    @cached_property
    def _terms(self) -> Terms:
        return self.goal.unconstrained_terms(self.c)

    def _measured(self, share: np.ndarray) -> Measurement:
        return measure(self.c, torch.from_numpy(share).to(self.c.budget_w) * self.c.budget_w)

    def utility(self, share: np.ndarray) -> float:
        """The goal's, whether or not the shares meet its constraints."""
        if self.goal.counts_only_watts:
            return -math.log(np.vdot(share, self.linear.c.budget_w))
        with torch.no_grad():
            return self._terms.utility(self.c, self._measured(share)).item()

    def _meets_functions(self, share: np.ndarray) -> bool:
        own = self.functions
        with torch.no_grad():
            return not own or bool((own.of_functions(own.outcome(self.c, self._measured(share))) >= 0).all())

    def offer(self, share: np.ndarray) -> bool:
        """Meet the least rates near these shares. Tells whether that gave the best ones so far."""
        before = self.best_utility
        for near in self.linear.met_near(share * (self.linear.c.budget_w > 0)):
            utility = self.utility(near)
            if utility > self.best_utility and self._meets_functions(near):
                self.best, self.best_utility = near, utility
        return self.best_utility > before

    def result(self, last: np.ndarray, outlook: float, tolerance: float = UNSETTLED) -> SearchResult:
        """Of a search that ended at the log shares `last`, with an estimate of the highest utility within reach."""
        found = SearchResult.blank(1, *last.shape)
        found.best[0] = last if self.best is None else np.log(self.best.clip(1e-300))
        found.last[0] = last
        found.best_utility[0] = self.best_utility
        found.outlook[0] = outlook
        found.settled[0] = outlook - self.best_utility < tolerance
        return found

    def standing_on(self, log_share: np.ndarray) -> SearchResult:
        """Of an answer that claims no optimum. It stands if it meets the constraints, once its least rates do."""
        self.offer(np.exp(log_share))
        return self.result(log_share, self.best_utility if self.best is not None else math.inf)
