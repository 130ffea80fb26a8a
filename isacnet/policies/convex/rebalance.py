"""Linear programs that improve given powers under a floor: the fallback of `gnn` and `gradient`.

Near the ceiling, much power goes into lighting the targets, and the best links for that differ little in price.
First-order steps creep there; a linear program jumps.
"""

from typing import NamedTuple

import numpy as np
import torch

from isacnet.goals.goal import Goal
from isacnet.goals.service import service_worth
from isacnet.physics.formulas import measure
from isacnet.policies.convex.columns import Generated, Point, generated
from isacnet.policies.convex.linear import LinearProgram
from isacnet.policies.convex.problem import Links
from isacnet.support import sizes

# `service` starts from powers that knew nothing of the floor, and so has further to go.
_STEPS, _STEPS_FOR_SERVICE = 12, 48
_SMALL_GAIN = 1.5e-3
# Each concave term of the utility is cut into straight pieces at these multiples of its present argument.
_KNOTS = np.array([0, 0.3, 0.7, 0.9, 0.97, 1, 1.03, 1.1, 1.4, 2.5, 10])
# A log has no value at the first knot, so it takes that of this one.
_KNOT_VALUES = np.append(0.02, _KNOTS[1:])
_SMALLEST_SPLIT = 1e-4
_LEAST_PART = 0.02


class _Menu:
    """The programs' columns: shares [links, columns], with the signals and disturbances [K, columns] they cause."""

    def __init__(self, links: Links, singles: np.ndarray) -> None:
        self.links = links
        self.leak, self.victim = links.leak_matrix
        self.owner = np.arange(links.num_ues) == links.node[:, None]
        self.shares = np.zeros((len(links), 0))
        self.signal = self.disturbance = np.zeros((links.num_ues, 0))
        self.add(0.01 * (np.arange(len(links))[:, None] == singles))

    def add(self, shares: np.ndarray) -> None:
        """Each column holds links of one node only."""
        root = np.sqrt(shares)
        disturbance = self.links.interference @ shares
        np.add.at(disturbance, self.victim, (self.leak @ root) ** 2)
        self.shares = np.hstack([self.shares, shares])
        self.disturbance = np.hstack([self.disturbance, disturbance])
        self.signal = np.hstack([self.signal, ((self.owner.T * self.links.signal) @ root) ** 2])

    def keep(self, kept: np.ndarray) -> None:
        self.shares, self.signal, self.disturbance = (a[:, kept] for a in (self.shares, self.signal, self.disturbance))

    def add_splits(self, *shares: np.ndarray) -> None:
        splits = np.hstack([self.owner * share[:, None] for share in shares])
        # The solver takes tiny entries for zero, and would not see what a starved UE's column does to the floor.
        self.add(splits * np.maximum(1, _SMALLEST_SPLIT / splits.sum(axis=0).clip(1e-300)))

    def cheapest(self, now: np.ndarray, ue_price: np.ndarray, other_cost: np.ndarray) -> np.ndarray:
        """At given costs a UE's signal is cheapest with powers ∝ (signal/cost)². Each UE keeps its total."""
        links = self.links
        root = np.sqrt(now.clip(1e-15))
        cost = ue_price @ links.interference + other_cost
        cost = np.maximum(cost + (ue_price[self.victim] * (self.leak @ root)) @ self.leak / root, cost / 2)
        split = (links.signal / cost.clip(1e-12 * np.abs(cost).max() + 1e-100)) ** 2
        totals = np.bincount(links.node, now.clip(1e-15)) / np.bincount(links.node, split).clip(1e-300)
        return split * totals[links.node]


class _Terms(NamedTuple):
    """The utility near some powers, as concave terms of ratios that are linear in the columns."""

    ue: np.ndarray
    """The UE of each of the first rows. One row for each beam follows."""
    sinr: np.ndarray
    """The SINR that such a row is measured against."""
    term: np.ndarray
    """The term that each row bounds."""
    values: np.ndarray
    """[terms, knots]"""
    ratio: np.ndarray
    """Of each term at those powers: 1, but less for a starved UE."""

    @property
    def present(self) -> float:
        return sum(np.interp(ratio, _KNOTS, values) for ratio, values in zip(self.ratio, self.values, strict=True))


def _terms(links: Links, goal: Goal, sinr: np.ndarray, beams: int) -> _Terms:
    k = len(sinr)
    parts = []
    ratio = np.zeros(0)
    if goal.fairness:
        worst = np.log(np.log1p(sinr.min() * _KNOT_VALUES))
        parts.append((np.full(k, sinr.min()), np.zeros(k, int), goal.fairness * worst[None]))
    if demands := links.demands(goal):
        wanted, weight = (values[:, None] for values in demands)
        # A starved UE is measured against a rate that matters, or no knot would show what it has to gain.
        least = np.maximum(sinr, np.expm1(_LEAST_PART * wanted[:, 0].clip(max=10)))
        parts.append((least, np.arange(k), weight * service_worth(np.log1p(least[:, None] * _KNOTS) / wanted)))
        ratio = sinr / least
    elif goal.fairness < 1:
        sinr = sinr.clip(1e-4 * sinr.max()) if goal.exponent else sinr
        nats = np.log1p(sinr[:, None] * _KNOT_VALUES)
        order = goal.exponent
        each = nats**order / (order * (np.log1p(sinr) ** order).sum()) if order else np.log(nats) / k
        parts.append((sinr, np.arange(k) + len(parts), (1 - goal.fairness) * each))
    against, term, values = (np.concatenate(column) for column in zip(*parts, strict=True))
    echoes = np.tile(links.beam_weight(goal) * np.log(_KNOT_VALUES), (beams, 1))
    term = np.append(term, len(values) + np.arange(beams))
    ratio = np.append(ratio, np.ones(len(values) + beams - len(ratio)))
    return _Terms(np.tile(np.arange(k), len(parts)), against, term, np.vstack([values, echoes]), ratio)


class _Concave:
    """The `Master` of a utility of concave terms. Shares are flat, as in `Links`."""

    def __init__(self, links: Links, goal: Goal, start: np.ndarray, floor: float, needed: np.ndarray | None) -> None:
        self._links = links
        self._goal = goal
        self._floor = floor
        singles = (links.node >= links.num_ues) | (len(links) <= sizes.LINKS_OFFERED_SINGLY)
        self._singles = singles if needed is None else singles | needed
        self._is_large = links.num_ues > sizes.UES_FOR_QUICK_PROGRAMS
        self._program = LinearProgram(interior=self._is_large)
        self._menu = _Menu(links, np.flatnonzero(self._singles))
        self._menu.add_splits(start)
        self._echo, self._others = links.echoes()
        self._snr = links.beam_snr(goal)
        self._batch = goal.terms(links.coefficients)
        self._at_start = measure(links.coefficients, links.padded(start * links.budget_w))
        self._programs = 0
        self.has_stalled = False
        """The last step gained little, although its proposal met the floor."""

    def at(self, share: np.ndarray) -> Point:
        links = self._links
        share = links.filled(share)
        if not (self._echo @ share >= self._floor * (1 - 1e-6) * (self._others @ share)).all():
            return Point(share, -np.inf)
        signal, _, disturbance = links.received(share)
        log_sinr = torch.from_numpy(np.log((signal**2 / disturbance).clip(1e-30))).view(1, 1, -1)
        now = self._at_start._replace(log_sinr=log_sinr, power_w=links.padded(share * links.budget_w))
        return Point(share, self._batch.utility(links.coefficients, now).item())

    def proposal(self, now: Point) -> np.ndarray | None:
        links, menu, snr = self._links, self._menu, self._snr
        beams = np.flatnonzero(snr * self._goal.sensing_weight)
        signal, _, disturbance = links.received(now.share)
        t = _terms(links, self._goal, (signal**2 / disturbance).clip(1e-15), len(beams))
        scale = 1 / disturbance[t.ue]
        beam_scale = 1 / (1 + snr[beams] * now.share[beams])
        ratio = t.ratio[t.term[: len(t.ue)]]
        margin = self._echo - self._floor * (1 + 1e-5) * self._others
        load = links.load_of_senders.toarray()
        limits = np.vstack([margin / (self._echo @ now.share)[:, None].clip(1e-300), -1.0 * load])
        rows = np.vstack(
            [
                (menu.signal[t.ue] / t.sinr[:, None] - ratio[:, None] * menu.disturbance[t.ue]) * scale[:, None],
                (snr[beams] * beam_scale)[:, None] * menu.shares[beams],
                limits @ menu.shares,
            ]
        )
        lower = np.concatenate([ratio * (scale - 1), -beam_scale, np.zeros(len(margin)), np.full(len(load), -1)])

        # Each term's ratio is the sum of its pieces, which fill up in order since their slopes fall.
        widths = np.tile(np.diff(_KNOTS), len(t.values))
        slopes = (np.diff(t.values) / np.diff(_KNOTS)).ravel()
        pieces = np.zeros((len(rows), len(widths)))
        pieces[: len(t.term)] = -1.0 * (t.term[:, None] == np.arange(len(t.values)).repeat(len(_KNOTS) - 1))
        unbounded = np.full(rows.shape[1], np.inf)
        solution = self._program.maximise(
            np.append(slopes, np.zeros(rows.shape[1])),
            np.hstack([pieces, rows]),
            np.stack([lower, np.full(len(rows), np.inf)]),
            np.stack([np.zeros(len(widths) + rows.shape[1]), np.append(widths, unbounded)]),
        )
        if solution is None:
            return None

        self._programs += 1
        self._promised = slopes @ solution.values[: len(widths)] + t.values[:, 0].sum() - t.present
        self._amounts = solution.values[len(widths) :]
        prices = solution.prices.clip(0)
        self._prices = np.bincount(t.ue, prices[: len(t.ue)] * ratio * scale), -prices[len(t.term) :] @ limits
        self._proposal = menu.shares @ self._amounts.clip(0)
        return self._proposal

    def has_converged(self, before: Point, now: Point) -> bool:
        if self._programs > 1 and self._promised < _SMALL_GAIN:
            return True
        # A small gain shows nothing if rounding took the proposal under the floor.
        self.has_stalled = now.worth - before.worth < _SMALL_GAIN and self.at(self._proposal).worth > -np.inf
        if self._is_large:
            # With no basis to start from, the least used splits only cost time.
            first = self._singles.sum()
            most_used = first + np.argsort(-self._amounts[first:])[: self._links.num_ues]
            self._menu.keep(np.append(np.arange(first), most_used))
        self._menu.add_splits(now.share, self._menu.cheapest(now.share, *self._prices))
        return False


def rebalanced(links: Links, goal: Goal, start: np.ndarray, floor: float, needed: np.ndarray | None) -> Generated:
    """Better shares from a `start` above the floor. `needed` marks further links that the floor may call for."""
    master = _Concave(links, goal, start, floor, needed)
    found = generated(master, start, _STEPS_FOR_SERVICE if goal.has_demands else _STEPS)
    return found._replace(converged=found.converged or (master.has_stalled and not found.failures))
