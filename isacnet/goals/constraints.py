"""Constraints: functions of an `Outcome` whose margins, on a log scale, must be at least 0.

A least rate is one of them, with the margin log(SINR/least SINR) for each UE.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from isacnet.goals.any_utility import FlatSlopes, FunctionTerms, Probe
from isacnet.goals.multipliers import LARGEST_MARGIN, Multipliers, moved
from isacnet.goals.outcome import Outcome
from isacnet.physics.coefficients import LinkCoefficients
from isacnet.physics.formulas import Measurement
from isacnet.support.errors import InputError

MIN_RATE = "min_rate"
"""The name of the least rates among an allocation's margins."""

# The rounds close in on a bound from both sides, so they aim this far above it. Least rates are met exactly afterwards.
_AIM = 2e-4

Constraint = Callable[[Outcome], Tensor]


def least_log_sinr(min_rate_bps: np.ndarray, bps_per_nat: Any) -> np.ndarray:
    """The log of the SINR that gives each rate; minus infinity for a rate of 0."""
    nats = min_rate_bps / bps_per_nat
    with np.errstate(divide="ignore"):
        return nats + np.log(-np.expm1(-nats))


def _refusal(name: str, cause: str) -> InputError:
    return InputError(f"the constraint '{name}' {cause}")


def _margins(name: str, function: Constraint, outcome: Outcome) -> Tensor:
    """[B, n], of one of a user's constraints."""
    count = len(outcome.sinr)
    try:
        margin = function(outcome)
    except Exception as error:
        raise _refusal(name, f"fails ({type(error).__name__}: {error})") from error
    if not isinstance(margin, Tensor) or not margin.is_floating_point():
        kind = margin.dtype if isinstance(margin, Tensor) else type(margin).__name__
        raise _refusal(name, f"gives a {kind}; give its margins as a real tensor, such as (limit / value).log()")
    if margin.shape[:1] != (count,):
        raise _refusal(name, f"has shape {list(margin.shape)}, but must be [B] or [B, n], here with B = {count}")
    return margin.double().reshape(count, margin.numel() // count)


def _bounded(margin: Tensor) -> Tensor:
    return margin.nan_to_num(-LARGEST_MARGIN).clamp(-LARGEST_MARGIN, LARGEST_MARGIN)


class Constraints(NamedTuple):
    """A goal's constraints on a batch of networks."""

    least_log_sinr: Tensor
    """[B, K], with minus infinity for a UE without a least rate; or [B, 0] if the goal has none."""
    functions: tuple[tuple[str, Constraint], ...]
    """The user's, by name."""
    terms: FunctionTerms
    """For the outcomes. Their own function is not used."""

    def outcome(self, c: LinkCoefficients, now: Measurement) -> Outcome:
        """What the constraints are given at some powers."""
        return self.terms.setting(c).outcome(self.terms.arguments(c, now))

    def by_name(self, outcome: Outcome) -> dict[str, Tensor]:
        """The margins [B, n] of each of the user's constraints."""
        return {name: _margins(name, function, outcome) for name, function in self.functions}

    def of_functions(self, outcome: Outcome) -> Tensor:
        """[B, n] those side by side, and finite."""
        return _bounded(torch.cat([outcome.sinr[:, :0], *self.by_name(outcome).values()], 1))

    def margins(self, outcome: Outcome) -> Tensor:
        """[B, C] as the searches pursue them: first of the least rates, then of the user's constraints."""
        of_rates = outcome.sinr[:, : self.least_log_sinr.shape[1]].log() - self.least_log_sinr
        return torch.cat([_bounded(of_rates), self.of_functions(outcome) - _AIM], 1)

    def as_utility(self, function: Callable[[Outcome], Tensor]) -> FunctionTerms:
        """Terms whose utility is some function of the margins, for its slopes."""
        return self.terms._replace(function=function)

    def priced(self, weight: Tensor) -> FunctionTerms:
        """Σ μ g, at multipliers [B, C]."""
        return self.as_utility(lambda outcome: (weight.clone() * self.margins(outcome)).sum(1))

    def worst_shortfall(self, c: LinkCoefficients, now: Measurement, sharpness: float | None = None) -> Tensor:
        """[B, 1, 1] how far the worst constraint is missed, or 0. With a `sharpness` that maximum is soft."""
        shortfall = torch.nn.functional.pad(-self.margins(self.outcome(c, now)), (0, 1))
        worst = shortfall.amax(1) if sharpness is None else (sharpness * shortfall).logsumexp(1) / sharpness
        return worst.view(-1, 1, 1)

    def probe(self, c: LinkCoefficients) -> Probe:
        """Which arguments the user's constraints read."""
        return self.as_utility(lambda outcome: self.of_functions(outcome).sum(1)).probe(c)

    def check(self, c: LinkCoefficients) -> None:
        """Refuse a user's constraint that no search could follow."""
        where = "where each AP splits its budget evenly"
        with torch.inference_mode(False), torch.enable_grad():
            given = self.terms.at_even_split(c)
            leaves = type(given)(*(argument.clone().requires_grad_() for argument in given))
            found = self.by_name(self.terms.setting(c).outcome(leaves))
        for name, margin in found.items():
            if margin.isnan().any():
                raise _refusal(name, f"is not a number {where}; look for the log of a negative number, or for 0/0")
            if margin.numel() and not margin.requires_grad:
                raise _refusal(name, "has no gradient; write it in smooth torch operations, without detach() or NumPy")


class FlatConstraints:
    """The constraints of one network, for rounds that keep the `Arguments` as a flat row. It moves their multipliers.

    The least rates' margins and slopes are the row's first entries, so only a user's constraints need autograd.
    """

    def __init__(self, c: LinkCoefficients, least_log_sinr: np.ndarray, own: Constraints | None) -> None:
        self._least = least_log_sinr
        self._own = own
        self._own_slopes = own and FlatSlopes(own.as_utility(self._priced_functions), c)
        self.multipliers: Multipliers | None = None

    def _priced_functions(self, outcome: Outcome) -> Tensor:
        assert self._own
        margin = self._own.of_functions(outcome) - _AIM
        self.multipliers = moved(self.multipliers, np.append(self._of_rates, margin.numpy(force=True)))
        return margin @ torch.from_numpy(self.multipliers.weight[len(self._least) :])

    def add_slopes(self, row: np.ndarray, slopes: np.ndarray) -> None:
        """Move the multipliers by the margins at a row of arguments, and add the derivatives of Σ μ g to `slopes`."""
        k = len(self._least)
        self._of_rates = np.minimum(row[:k] - self._least, LARGEST_MARGIN)
        if self._own_slopes:
            own = np.empty((1, len(slopes)))
            self._own_slopes(row[None], own)
            slopes += own[0]
        else:
            self.multipliers = moved(self.multipliers, self._of_rates)
        assert self.multipliers
        slopes[:k] += self.multipliers.weight[:k]
