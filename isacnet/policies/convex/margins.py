"""A goal's constraints as functions of the links' shares x, for Newton steps. Derivatives are in the steps Δx/x.

A start need not meet them. Each margin g gets a gift s > 0, with the barriers on g + s and on s, and a price ρ for
the gift. At the best s that is a smooth function of any g, which tends to a barrier as ρ grows.
"""

import numpy as np
import torch

from isacnet.goals.goal import Goal
from isacnet.goals.multipliers import LARGEST_MARGIN
from isacnet.policies.convex.problem import Links
from isacnet.policies.convex.secants import Secants
from isacnet.policies.convex.smooth_terms import Derivatives, OfShares

# The first price times what the first barriers cost. From a far start a high price would make corners, and slow steps.
_FIRST_PRICE = 0.1
_DEARER, _HIGHEST_PRICE = 10.0, 1e4


class Margins:
    """First those of the least rates, then those of the user's functions."""

    def __init__(self, links: Links, goal: Goal) -> None:
        c = links.coefficients
        (least,) = goal.least_log_sinr(c)
        self._ues = np.flatnonzero(least > -np.inf)
        self._least = least[self._ues]
        self._own = goal.constraint_terms(c) if goal.constraints else None
        self._own_count = 0
        if self._own:
            probe = self._own.probe(c)
            self._function = OfShares(links, goal, self._own.terms, probe)
            self._setting = self._own.terms.setting(c)
            self._own_count = self._own.of_functions(self._setting.outcome(probe.given)).shape[1]
        self.restart(1.0)

    def __len__(self) -> int:
        return len(self._ues) + self._own_count

    def restart(self, first_gap: float) -> None:
        """For a climb whose barriers cost so much utility at first."""
        self.price = np.full(len(self), _FIRST_PRICE / first_gap)
        self._secants = Secants()

    def raise_prices(self, margin: np.ndarray) -> bool:
        """Of the constraints that are still missed. Tells whether any rose."""
        dearer = (margin < 0) & (self.price < _HIGHEST_PRICE)
        self.price[dearer] *= _DEARER
        return bool(dearer.any())

    def at(self, x: np.ndarray, nats: np.ndarray) -> np.ndarray:
        """At shares whose UEs get ln(1 + SINR) = `nats`."""
        of_rates = np.log(np.expm1(nats[self._ues])) - self._least
        if not self._own:
            return of_rates
        with torch.no_grad():
            outcome = self._setting.outcome(self._function.arguments_at(x, nats))
            return np.append(of_rates, self._own.of_functions(outcome).numpy())

    def with_gifts(self, margin: np.ndarray, barrier: float) -> tuple[np.ndarray, np.ndarray]:
        """g + s and s, at the best s."""
        width = 2 * barrier / self.price
        smaller = (width + width**2 / (np.hypot(margin, width) + abs(margin))) / 2
        return smaller + margin.clip(0), smaller - margin.clip(-LARGEST_MARGIN * 1e3, 0)

    def derivatives(
        self, x: np.ndarray, nats: np.ndarray, of_log_sinr: np.ndarray, multiplier: np.ndarray
    ) -> tuple[np.ndarray, Derivatives]:
        """The margins' gradients [C, links], and the derivatives of their sum at some multipliers."""
        rates = len(self._ues)
        sinr_slope = np.bincount(self._ues, multiplier[:rates], len(nats))
        if not (self._own and self._own_count):
            return of_log_sinr[self._ues], Derivatives(sinr_slope, np.zeros(len(x)), np.zeros((1, 1)))
        own, function = self._own, self._function
        each = own.as_utility(lambda outcome: own.of_functions(outcome).diagonal())
        slopes = function.slopes_of_each(each, x, nats, self._own_count)
        weight = torch.from_numpy(multiplier[rates:].copy())
        function.terms = own.as_utility(lambda outcome: own.of_functions(outcome) @ weight.clone())
        total = function.derivatives_but_echoes(x, nats, of_log_sinr)
        if function.has_echoes:
            total.bend[:] += self._secants.bend(x, function.by_shares(slopes), multiplier[rates:])
        rows = np.vstack([of_log_sinr[self._ues], slopes @ function.jacobian(x, of_log_sinr)])
        return rows, total._replace(sinr_slope=total.sinr_slope + sinr_slope)
