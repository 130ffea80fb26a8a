"""`optimal` for goals other than max-min: a primal-dual interior-point method from several starts.

`gnn` finishes with the same Newton steps, from its own powers, where its rounds do not settle on a goal's function.

These problems are not convex, so the best local optimum is evidence and no certificate. The variables are the links'
shares x, in which budgets and floors are linear, and the least log SE, t. Derivatives are in the steps Δx/x.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from isacnet.goals.goal import Goal
from isacnet.physics.coefficients import LinkCoefficients
from isacnet.policies.convex.margins import Margins
from isacnet.policies.convex.problem import Links, Solved, is_convex
from isacnet.policies.convex.smooth_terms import log_se_slopes, smooth_terms
from isacnet.policies.convex.start import feasible_start, mixed_with_safe
from isacnet.support import sizes

# The barrier costs about this much utility at the end, and at first.
_LAST_GAP, _FIRST_GAPS = 2e-5, (1.0, 0.03)
_FIRST_GAPS_UNDER_CONSTRAINTS = 1.0, 0.3
_MAX_STEPS = 300
# Sum-rate switches UEs off, which makes for more local optima. So may any function.
_STARTS, _MORE_STARTS = 3, 6
# From powers that are nearly right, the barrier starts this low, and they are moved this far inside their bounds.
_GAP_NEAR_THE_END, _INSIDE = 2e-3, 1e-4
ROUND_OFF = "If the utility has corners, as amin, clamp and relu do, round them off with logsumexp or softplus"


class _Point(NamedTuple):
    x: np.ndarray
    t: float
    objective: float
    slack: np.ndarray
    """Of each constraint, all positive: x itself, then the budgets, the floors, log SE − t, g + s and s."""
    margin: np.ndarray
    """g, of the goal's constraints."""
    signal: np.ndarray
    leak: np.ndarray
    disturbance: np.ndarray
    nats: np.ndarray


class _Problem:
    def __init__(self, links: Links, goal: Goal, floor: float) -> None:
        self.links = links
        self.goal = goal
        k = links.num_ues
        every = np.arange(len(links))
        self.signal = sparse.csr_array((links.signal, (links.node, every)))[:k]
        self.leak, self.victim = links.leak_matrix
        self.to_victim = sparse.csr_array(
            (np.ones(len(self.victim)), (self.victim, np.arange(len(self.victim)))), (k, len(self.victim))
        )
        self.load = links.load_of_senders
        if len(links) <= sizes.DENSE_LINKS:
            self.signal, self.to_victim, self.load = (m.toarray() for m in (self.signal, self.to_victim, self.load))
        echo, others = links.echoes()
        self.margin = (echo - floor * others)[: len(echo) if floor else 0]
        self.smooth = smooth_terms(links, goal)
        self.minima = k if goal.fairness else 0
        self.sizes = np.cumsum([len(links), self.load.shape[0], len(self.margin)])
        self.constraints = Margins(links, goal)
        self.ends = np.append(self.sizes, self.sizes[-1] + self.minima + np.array([0, len(self.constraints)]))
        """Of each kind of slack but the last."""

    def at(self, x: np.ndarray, t: float | None, barrier: float) -> _Point:
        """Without `t`, it is put where the barrier wants it."""
        signal, leak, disturbance = self.links.received(x)
        nats = np.log1p(signal**2 / disturbance)
        log_se = np.log(nats)
        if t is None:
            t = self._best_t(log_se, barrier) if self.minima else 0.0
        margin = self.constraints.at(x, nats)
        with_gift, gift = self.constraints.with_gifts(margin, barrier)
        objective = self.goal.fairness * t + self.smooth.value(x, nats) - self.constraints.price @ gift
        slack = np.concatenate([x, 1 - self.load @ x, self.margin @ x, (log_se - t)[: self.minima], with_gift, gift])
        return _Point(x, t, objective, slack, margin, signal, leak, disturbance, nats)

    def _best_t(self, log_se: np.ndarray, barrier: float) -> float:
        """Newton's method on 1/Σ 1/(log SE − t) = barrier/fairness, which it approaches from one side."""
        wanted = barrier / self.goal.fairness
        t = log_se.min() - wanted
        for _ in range(5):
            inverse = 1 / (log_se - t)
            t -= (wanted * inverse.sum() - 1) * inverse.sum() / (inverse @ inverse)
        return t

    def newton(
        self, p: _Point, dual: np.ndarray, barrier: float, solver: "_Uphill"
    ) -> tuple[np.ndarray, float, np.ndarray]:
        """The step Δx/x, the rise that it promises, and the first-order change of the slacks."""
        x = p.x
        root = np.sqrt(x)
        pull_x, pull_load, pull_floor, pull_min, pull_margin, _ = np.split(barrier / p.slack, self.ends)
        stiff_x, stiff_load, stiff_floor, stiff_min, stiff_margin, stiff_gift = np.split(dual / p.slack, self.ends)
        *_, on_min, on_margin, _ = np.split(dual, self.ends)
        if not self.minima:
            pull_min = stiff_min = on_min = np.zeros(len(p.nats))

        # The gradients of the log SINRs, and of the Lagrangian
        part = self.signal * root / p.signal[:, None]
        leak = self.leak * root
        leaking = leak * p.leak[:, None]
        harm = (self.links.interference * x + self.to_victim @ leaking) / p.disturbance[:, None]
        of_log_sinr = part - harm
        slope, second = log_se_slopes(p.nats)
        smooth = self.smooth.derivatives(x, p.nats, of_log_sinr)
        of_margins, priced = self.constraints.derivatives(x, p.nats, of_log_sinr, on_margin)
        load = self.load * x
        margin = self.margin * x
        gradient = (smooth.sinr_slope + pull_min * slope) @ of_log_sinr + smooth.gradient
        gradient += pull_x * x - pull_load @ load + pull_floor @ margin + pull_margin @ of_margins

        # Minus the Hessian of the Lagrangian, plus the constraints' stiffness. t and the gifts are eliminated.
        on_sinr = smooth.sinr_slope + on_min * slope + priced.sinr_slope
        price = (on_sinr / p.disturbance)[self.victim]
        towards_t = (stiff_min * slope) @ of_log_sinr / (stiff_min.sum() or 1)
        passed_on = stiff_gift / (stiff_margin + stiff_gift)
        rows = np.vstack([of_log_sinr, harm, margin, towards_t, of_margins])
        of_ues = slope**2 * stiff_min - on_min * second
        stiffness = np.concatenate([of_ues, -on_sinr, stiff_floor, [-stiff_min.sum()], passed_on * stiff_margin])
        matrix = smooth.bend + priced.bend + (rows.T * stiffness) @ rows
        for block, stiffness in ((part, on_sinr / 2), (leak, price / 2), (load, stiff_load)):
            matrix += (block.T * stiffness) @ block
        matrix.flat[:: len(x) + 1] += (on_sinr @ part - price @ leaking) / 2 + stiff_x * x * x

        step = solver.solve(matrix, gradient)
        change_se = slope * (of_log_sinr @ step) - towards_t @ step
        of_gifts = np.array([passed_on, passed_on - 1]) * (of_margins @ step)
        change = np.concatenate([x * step, -(load @ step), margin @ step, change_se[: self.minima], *of_gifts])
        return step, float(gradient @ step), change


class _Uphill:
    """Newton steps. Where the problem curves the wrong way, the diagonal is raised until they go uphill."""

    def __init__(self) -> None:
        self.shift = 0.0

    def solve(self, matrix: np.ndarray, vector: np.ndarray) -> np.ndarray:
        diagonal = matrix.diagonal().copy()
        size = np.abs(matrix.diagonal()) + 1e-300
        self.shift = self.shift / 4 if self.shift > 1e-6 else 0.0
        while self.shift < 1e9:
            np.fill_diagonal(matrix, diagonal + self.shift * size)
            try:
                return linalg.cho_solve(linalg.cho_factor(matrix.T, check_finite=False), vector, check_finite=False)
            except linalg.LinAlgError:
                self.shift = max(6 * self.shift, 1e-3)
        return vector / size


def _climb(problem: _Problem, x: np.ndarray, first_gap: float) -> tuple[np.ndarray, bool]:
    """A local optimum from a point strictly inside, and whether the method converged."""
    problem.constraints.restart(first_gap)
    count = problem.ends[-1] + len(problem.constraints)
    barrier = first_gap / count
    point = problem.at(x, None, barrier)
    dual = barrier / point.slack
    solver = _Uphill()

    def merit(p: _Point) -> float:
        return p.objective + barrier * np.log(p.slack).sum() if p.slack.min() > 0 else -np.inf

    if merit(point) == -np.inf:
        return x, False
    for _ in range(_MAX_STEPS):
        step, rise, change = problem.newton(point, dual, barrier, solver)
        linear = slice(problem.sizes[-1])
        length = 1 / max(1, (-change[linear] / point.slack[linear]).max() / 0.99)
        before = merit(point)
        while length > 1e-9:
            trial = problem.at(point.x * (1 + length * step), None, barrier)
            if merit(trial) >= before + 1e-3 * length * rise:
                dual = (barrier - dual * length * change) / point.slack * length + (1 - length) * dual
                point = trial
                break
            length /= 2
        if rise < 0.1 * barrier * count or length <= 1e-9:
            is_dearer = problem.constraints.raise_prices(point.margin)
            if barrier * count <= _LAST_GAP and not is_dearer:
                return point.x, not problem.smooth.has_corner(point.x, point.nats)
            barrier /= 1 if is_dearer else 5
            point = problem.at(point.x, None, barrier)
        dual = dual.clip(0.1 * barrier / point.slack, 30 * barrier / point.slack)
    return point.x, False


def _halfway_up(links: Links, safe: np.ndarray, floor: float) -> float:
    """An SIR between the floor and what `safe` reaches."""
    return np.sqrt(floor * min(links.score(safe)[1], 2 * floor))


def polished(
    links: Links, goal: Goal, start: np.ndarray, floor: float, safe: np.ndarray | None
) -> tuple[np.ndarray, bool]:
    """The local optimum near `start`, and whether the steps converged. `safe` is as for `solve_locally`."""
    inside = start + _INSIDE * np.maximum(np.bincount(links.node, start)[links.node], _INSIDE * start.max())
    if safe is not None:
        above = floor + 10 * _INSIDE * (_halfway_up(links, safe, floor) - floor)
        mixed = mixed_with_safe(links, inside, safe, above)
        inside = mixed * min(1, 2 * inside.sum() / mixed.sum())
    inside = inside * min(1, (1 - _INSIDE) / (links.load @ inside).max())
    return _climb(_Problem(links, goal, 0 if safe is None else floor), inside, _GAP_NEAR_THE_END)


def solve_locally(c: LinkCoefficients, floor: float, safe: np.ndarray | None, goal: Goal) -> Solved:
    """The best of several local optima under a reachable floor. `safe` holds shares above it; None without one."""
    links = Links(c)
    rng = np.random.default_rng(0)
    problem = _Problem(links, goal, 0 if safe is None else floor)
    starts = [np.ones(len(links)), feasible_start(links, 0, None)]
    is_rugged = goal.exponent or (goal.form == "function" and not goal.needs_min_rate)
    while len(starts) < (_MORE_STARTS if is_rugged else _STARTS):
        starts.append(rng.lognormal(0, 2, links.node.max() + 1)[links.node] * rng.lognormal(0, 1, len(links)))
    first_gaps = _FIRST_GAPS_UNDER_CONSTRAINTS if goal.is_constrained else _FIRST_GAPS
    found = []
    for index, start in enumerate(starts):
        start = links.filled(start / (links.load @ start)[links.ap]) if index != 1 else start
        if safe is not None:
            start = mixed_with_safe(links, start, safe, _halfway_up(links, safe, floor))
        found.append(_climb(problem, 0.5 * start, first_gaps[index > 0]))
        if is_convex(goal, c.num_targets) and found[-1][1]:
            break

    def rank(end: tuple[np.ndarray, bool]) -> tuple[float, float]:
        missed = problem.at(end[0], None, _LAST_GAP).margin.clip(max=0).sum()
        return missed, links.utility(goal, links.scaled_for(goal, end[0]))

    share, converged = max(found, key=rank)
    note = "the interior-point method stopped before it had converged; better powers may exist"
    note += f". {ROUND_OFF}" if goal.has_own_code else ""
    return Solved(links.scaled_for(goal, share), 0, stalled="" if converged else note)
