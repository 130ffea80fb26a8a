"""The smooth part of a goal's utility, with the derivatives that Newton steps need.

The variables are the links' shares x, and derivatives are in the steps Δx/x.
"""

from typing import NamedTuple, Protocol

import numpy as np
import torch
from scipy import special

from isacnet.goals.any_utility import FunctionTerms, Probe
from isacnet.goals.goal import Goal
from isacnet.goals.outcome import Arguments
from isacnet.goals.service import service_bend, service_slope, service_worth
from isacnet.policies.convex.problem import Links
from isacnet.policies.convex.secants import Secants

# Of each argument of a function, in the differences of its gradient that give its curvature.
_NUDGE = 1e-6
# At a corner, some slope changes by this part of the largest within so small a change of an argument.
_JUMP, _NEAR = 0.3, 1e-4


class Derivatives(NamedTuple):
    """Of the smooth part of a utility, at some shares."""

    sinr_slope: np.ndarray
    """[K] ∂U/∂log SINR"""
    gradient: np.ndarray
    """[links] of U at fixed SINRs."""
    bend: np.ndarray
    """[links, links] minus the Hessian of U, but for the curvature of the log SINRs themselves."""


class SmoothTerms(Protocol):
    """A utility without its minimum over the UEs."""

    def value(self, x: np.ndarray, nats: np.ndarray) -> float:
        """At shares whose UEs get ln(1 + SINR) = `nats`."""

    def derivatives(self, x: np.ndarray, nats: np.ndarray, of_log_sinr: np.ndarray) -> Derivatives:
        """`of_log_sinr` [K, links] holds the gradients of the log SINRs."""

    def has_corner(self, x: np.ndarray, nats: np.ndarray) -> bool:
        """Whether its slopes jump at these shares. Newton steps stall there."""


def log_se_slopes(nats: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The first and the second derivative of log SE in log SINR."""
    sinr_share = -np.expm1(-nats)
    slope = sinr_share / nats
    return slope, slope * (1 - sinr_share - slope)


class _ClosedForm:
    """For the means and for service."""

    def __init__(self, links: Links, goal: Goal) -> None:
        self.share = 1 - goal.fairness
        self.exponent = goal.exponent
        self.snr = links.beam_snr(goal)
        self.beam_weight = links.beam_weight(goal)
        self.demands = links.demands(goal)

    def _mean(self, nats: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        """The UEs' term, its slopes in their log SEs, and the part of its curvature that is each UE's own."""
        if self.demands:
            wanted, weight = self.demands
            part = nats / wanted
            slope = weight * part * service_slope(part)
            return weight @ service_worth(part), slope, slope + weight * part**2 * service_bend(part)
        order = self.exponent
        slope = special.softmax(order * np.log(nats))
        return np.log(np.mean(nats**order)) / order if order else np.log(nats).mean(), slope, order * slope

    def value(self, x: np.ndarray, nats: np.ndarray) -> float:
        return self.share * self._mean(nats)[0] + self.beam_weight * np.log1p(self.snr * x).sum()

    def derivatives(self, x: np.ndarray, nats: np.ndarray, of_log_sinr: np.ndarray) -> Derivatives:
        _, weight, curvature = self._mean(nats)
        slope, second = log_se_slopes(nats)
        rows = np.vstack([of_log_sinr, (weight * slope) @ of_log_sinr])
        stiffness = self.share * np.append(-weight * second - slope**2 * curvature, self.exponent)
        bend = (rows.T * stiffness) @ rows
        snr = self.snr * x / (1 + self.snr * x)
        bend.flat[:: len(x) + 1] += self.beam_weight * snr**2
        return Derivatives(self.share * weight * slope, self.beam_weight * snr, bend)

    def has_corner(self, x: np.ndarray, nats: np.ndarray) -> bool:
        return False


def _flat(slopes: Arguments) -> np.ndarray:
    return torch.cat([part.flatten(1) for part in slopes], 1).nan_to_num(0, 0, 0).numpy()


class OfShares:
    """A function, whose arguments are log SINRs and SIRs, the beams' SNRs, and the APs' and the links' powers."""

    def __init__(self, links: Links, goal: Goal, terms: FunctionTerms, probe: Probe) -> None:
        c = self.c = links.coefficients
        self.terms = terms
        self.echo, self.others = links.echoes()
        self.beam_shape = c.num_targets, c.ap.shape[1]
        beam = (links.node - links.num_ues) * c.ap.shape[1] + links.slot
        snr = (np.arange(np.prod(self.beam_shape))[:, None] == beam) * links.beam_snr(goal)
        sent_w = links.sent.toarray()
        row = links.slot * c.ap.shape[2] + links.node
        # Each argument costs a gradient in every step, so the links' own powers are among them only if they are read.
        power_w = (np.arange(c.ap[0].numel())[:, None] == row) * links.budget_w * probe.reads("power_w")
        self.has_echoes = probe.has_echoes
        self._secants = Secants()
        self.linear = np.vstack([snr, sent_w, power_w])
        self.sizes = Arguments.widths(c.sizes)

    def _arguments(self, rows: np.ndarray) -> Arguments:
        return Arguments.of_rows(torch.from_numpy(rows), self.c.sizes)

    def _echoes(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return (self.echo @ x).clip(1e-100), (self.others @ x).clip(1e-100)

    def _point(self, x: np.ndarray, nats: np.ndarray) -> np.ndarray:
        echo, others = self._echoes(x)
        return np.concatenate([np.log(np.expm1(nats)), np.log(echo / others), self.linear @ x])

    def arguments_at(self, x: np.ndarray, nats: np.ndarray) -> Arguments:
        """At shares whose UEs get ln(1 + SINR) = `nats`."""
        return self._arguments(self._point(x, nats)[None])

    def value(self, x: np.ndarray, nats: np.ndarray) -> float:
        """The function there."""
        with torch.no_grad():
            return self.terms.value(self.c, self.arguments_at(x, nats)).nan_to_num(-np.inf).item()

    def slopes_of_each(self, terms: FunctionTerms, x: np.ndarray, nats: np.ndarray, count: int) -> np.ndarray:
        """[count, arguments] of terms that give each of so many equal rows a function of its own."""
        return _flat(terms.gradient(self.c, self._arguments(np.tile(self._point(x, nats), (count, 1)))))

    def by_shares(self, slopes: np.ndarray) -> np.ndarray:
        """[..., links] the part of some slopes in the arguments that goes through the links' own powers."""
        return slopes[..., -self.sizes[-1] :] @ self.linear[-self.sizes[-1] :]

    def _of_log_echoes(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        echo, others = self._echoes(x)
        return self.echo * x / echo[:, None], self.others * x / others[:, None]

    def jacobian(self, x: np.ndarray, of_log_sinr: np.ndarray) -> np.ndarray:
        """[arguments, links]"""
        return np.vstack([of_log_sinr, np.subtract(*self._of_log_echoes(x)), self.linear * x])

    def _gradients_around(self, point: np.ndarray, nudge: float) -> tuple[np.ndarray, np.ndarray]:
        """At the point, and then with each argument that is not stuck at zero nudged. Also each argument's scale."""
        scale = np.where(np.arange(len(point)) < sum(self.sizes[:2]), 1, point)
        if self.has_echoes:
            scale[-self.sizes[-1] :] = 0
        live = np.flatnonzero(scale)
        rows = np.tile(point, (1 + len(live), 1))
        rows[1 + np.arange(len(live)), live] += nudge * scale[live]
        given = self._arguments(rows)
        if self.has_echoes:
            # One row of powers stands for all, and gets the sum of their slopes.
            slopes = self.terms.gradient(self.c, given._replace(power_w=given.power_w[:1]))
            slopes = slopes._replace(power_w=slopes.power_w.expand_as(given.power_w) / len(rows))
        else:
            slopes = self.terms.gradient(self.c, given)
        return _flat(slopes), scale

    def has_corner(self, x: np.ndarray, nats: np.ndarray) -> bool:
        for nudge in (_NEAR, -_NEAR):
            gradients, scale = self._gradients_around(self._point(x, nats), nudge)
            change = abs((gradients[1:] - gradients[0]) * scale).max()
            if change > _JUMP * abs(gradients * scale).max():
                return True
        return False

    def derivatives(self, x: np.ndarray, nats: np.ndarray, of_log_sinr: np.ndarray) -> Derivatives:
        """See `SmoothTerms`."""
        found = self.derivatives_but_echoes(x, nats, of_log_sinr)
        if self.has_echoes:
            found.bend[:] += self._secants.bend(x, self.by_shares(self._slope[None]), np.ones(1))
        return found

    def derivatives_but_echoes(self, x: np.ndarray, nats: np.ndarray, of_log_sinr: np.ndarray) -> Derivatives:
        """Without the curvature of the closed form, which is too dear to take differences of."""
        point = self._point(x, nats)
        ues, targets = self.sizes[:2]
        of_log_echo, of_log_others = self._of_log_echoes(x)
        jacobian = self.jacobian(x, of_log_sinr)

        # From differences of the gradient, so that the function needs no second derivative.
        gradients, scale = self._gradients_around(point, _NUDGE)
        live = np.flatnonzero(scale)
        hessian = (gradients[1:] - gradients[0])[:, live] / (_NUDGE * scale[live, None])

        slope = self._slope = gradients[0]
        sir_slope = slope[ues : ues + targets]
        bend = -jacobian[live].T @ (hessian + hessian.T) @ jacobian[live] / 2
        bend += (of_log_echo.T * sir_slope) @ of_log_echo - (of_log_others.T * sir_slope) @ of_log_others
        return Derivatives(slope[:ues], slope[ues:] @ jacobian[ues:], bend)


def smooth_terms(links: Links, goal: Goal) -> SmoothTerms:
    """The smooth part of a goal on one network."""
    terms = goal.unconstrained_terms(links.coefficients)
    if isinstance(terms, FunctionTerms):
        return OfShares(links, goal, terms, goal.probe(links.coefficients))
    return _ClosedForm(links, goal)
