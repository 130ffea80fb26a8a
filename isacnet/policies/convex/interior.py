"""`optimal` for goals other than max-min: a primal-dual interior-point method from several starts.

These problems are not convex, so the best local optimum is evidence and no certificate. The variables are the links'
shares x, in which budgets and floors are linear, and the least log SE, t. Derivatives are in the steps Δx/x.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse, special

from isacnet.goals.goal import Goal
from isacnet.goals.utility import service_bend, service_slope, service_worth
from isacnet.physics.coefficients import LinkCoefficients
from isacnet.policies.convex.problem import Links, Solved
from isacnet.policies.convex.start import feasible_start, mixed_with_safe
from isacnet.support import sizes

# The barrier costs about this much utility at the end, and at first.
_LAST_GAP, _FIRST_GAPS = 2e-5, (1.0, 0.03)
_MAX_STEPS = 300
# Sum-rate switches UEs off, which makes for more local optima.
_STARTS, _STARTS_FOR_SUMS = 3, 6


class _Point(NamedTuple):
    x: np.ndarray
    t: float
    objective: float
    slack: np.ndarray
    """Of each constraint, all positive: x itself, then the budgets, the floors and log SE − t."""
    signal: np.ndarray
    leak: np.ndarray
    disturbance: np.ndarray
    nats: np.ndarray


class _Problem:
    def __init__(self, links: Links, goal: Goal, floor: float) -> None:
        self.links, self.goal = links, goal
        k, every = links.num_ues, np.arange(len(links))
        self.signal = sparse.csr_array((links.signal, (links.node, every)))[:k]
        self.leak, self.victim = links.leak_matrix
        self.to_victim = sparse.csr_array(
            (np.ones(len(self.victim)), (self.victim, np.arange(len(self.victim)))), (k, len(self.victim))
        )
        self.load = sparse.csr_array((np.ones(len(links)), (np.unique(links.ap, return_inverse=True)[1], every)))
        if len(links) <= sizes.DENSE_LINKS:
            self.signal, self.to_victim, self.load = (m.toarray() for m in (self.signal, self.to_victim, self.load))
        echo, others = links.echoes()
        self.margin = (echo - floor * others)[: len(echo) if floor else 0]
        self.snr = links.beam_snr(goal)
        self.beam_weight = links.beam_weight(goal)
        self.demands = links.demands(goal)
        self.minima = k if goal.fairness else 0
        self.sizes = np.cumsum([len(links), self.load.shape[0], len(self.margin)])

    def at(self, x: np.ndarray, t: float | None, barrier: float) -> _Point:
        """Without `t`, it is put where the barrier wants it."""
        goal, (signal, leak, disturbance) = self.goal, self.links.received(x)
        nats = np.log1p(signal**2 / disturbance)
        log_se = np.log(nats)
        if t is None:
            t = self._best_t(log_se, barrier) if self.minima else 0.0
        objective = (
            goal.fairness * t
            + (1 - goal.fairness) * self._mean(nats)[0]
            + self.beam_weight * np.log1p(self.snr * x).sum()
        )
        slack = np.concatenate([x, 1 - self.load @ x, self.margin @ x, (log_se - t)[: self.minima]])
        return _Point(x, t, objective, slack, signal, leak, disturbance, nats)

    def _mean(self, nats: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        """The UEs' smooth term, its slopes in their log SEs, and the part of its curvature that is each UE's own."""
        if self.demands:
            part, weight = nats / self.demands[0], self.demands[1]
            slope = weight * part * service_slope(part)
            return weight @ service_worth(part), slope, slope + weight * part**2 * service_bend(part)
        order = self.goal.exponent
        slope = special.softmax(order * np.log(nats))
        return np.log(np.mean(nats**order)) / order if order else np.log(nats).mean(), slope, order * slope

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
        goal, x, root = self.goal, p.x, np.sqrt(p.x)
        on_min = dual[self.sizes[-1] :]
        pull_x, pull_load, pull_floor, pull_min = np.split(barrier / p.slack, self.sizes)
        stiff_x, stiff_load, stiff_floor, stiff_min = np.split(dual / p.slack, self.sizes)

        part, leak = self.signal * root / p.signal[:, None], self.leak * root
        leaking = leak * p.leak[:, None]
        harm = (self.links.interference * x + self.to_victim @ leaking) / p.disturbance[:, None]
        level = part - harm
        sinr_share = -np.expm1(-p.nats)
        slope = sinr_share / p.nats
        _, weight, curvature = self._mean(p.nats)
        typical = (1 - goal.fairness) * weight
        on_se, pull_se = (typical + (extra if self.minima else 0) for extra in (on_min, pull_min))
        snr = self.snr * x / (1 + self.snr * x)
        load, margin = self.load * x, self.margin * x
        gradient = (
            (pull_se * slope) @ level + self.beam_weight * snr + pull_x * x - pull_load @ load + pull_floor @ margin
        )

        # Minus the Hessian of the Lagrangian, plus the constraints' stiffness. t is eliminated.
        on_level = on_se * slope
        bend = on_se * slope * (slope - 1 + sinr_share) + slope**2 * (
            (stiff_min if self.minima else 0) - (1 - goal.fairness) * curvature
        )
        price = (on_level / p.disturbance)[self.victim]
        mean_level = (weight * slope) @ level
        towards_t = (stiff_min * slope) @ level / stiff_min.sum() if self.minima else np.zeros(len(x))
        rows = np.vstack([level, harm, margin, mean_level, towards_t])
        last = [(1 - goal.fairness) * goal.exponent, -stiff_min.sum()]
        matrix = (rows.T * np.concatenate([bend, -on_level, stiff_floor, last])) @ rows
        for block, stiffness in ((part, on_level / 2), (leak, price / 2), (load, stiff_load)):
            matrix += (block.T * stiffness) @ block
        diagonal = (on_level @ part - price @ leaking) / 2 + self.beam_weight * snr**2 + stiff_x * x * x
        matrix.flat[:: len(x) + 1] += diagonal

        step = solver.solve(matrix, gradient)
        change_se = slope * (level @ step) - towards_t @ step
        change = np.concatenate([x * step, -(load @ step), margin @ step, change_se[: self.minima]])
        return step, float(gradient @ step), change


class _Uphill:
    """Newton steps. Where the problem curves the wrong way, the diagonal is raised until they go uphill."""

    def __init__(self) -> None:
        self.shift = 0.0

    def solve(self, matrix: np.ndarray, vector: np.ndarray) -> np.ndarray:
        diagonal, size = matrix.diagonal().copy(), np.abs(matrix.diagonal()) + 1e-300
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
    count = problem.sizes[-1] + problem.minima
    barrier = first_gap / count
    point = problem.at(x, None, barrier)
    dual, solver = barrier / point.slack, _Uphill()

    def merit(p: _Point) -> float:
        return p.objective + barrier * np.log(p.slack).sum() if p.slack.min() > 0 else -np.inf

    if merit(point) == -np.inf:
        return x, False
    for _ in range(_MAX_STEPS):
        step, rise, change = problem.newton(point, dual, barrier, solver)
        linear = slice(problem.sizes[-1])
        length, before = 1 / max(1, (-change[linear] / point.slack[linear]).max() / 0.99), merit(point)
        while length > 1e-9:
            trial = problem.at(point.x * (1 + length * step), None, barrier)
            if merit(trial) >= before + 1e-3 * length * rise:
                dual = (barrier - dual * length * change) / point.slack * length + (1 - length) * dual
                point = trial
                break
            length /= 2
        if rise < 0.1 * barrier * count or length <= 1e-9:
            if barrier * count <= _LAST_GAP:
                return point.x, True
            barrier /= 5
            point = problem.at(point.x, None, barrier)
        dual = dual.clip(0.1 * barrier / point.slack, 30 * barrier / point.slack)
    return point.x, False


def solve_locally(c: LinkCoefficients, floor: float, safe: np.ndarray | None, goal: Goal) -> Solved:
    """The best of several local optima under a reachable floor. `safe` holds shares above it; None without one."""
    links, rng = Links(c), np.random.default_rng(0)
    problem = _Problem(links, goal, 0 if safe is None else floor)
    starts = [np.ones(len(links)), feasible_start(links, 0, None)]
    while len(starts) < (_STARTS_FOR_SUMS if goal.exponent else _STARTS):
        starts.append(rng.lognormal(0, 2, links.node.max() + 1)[links.node] * rng.lognormal(0, 1, len(links)))
    found = []
    for index, start in enumerate(starts):
        start = start / np.bincount(links.ap, start)[links.ap] if index != 1 else start
        if safe is not None:
            start = mixed_with_safe(links, start, safe, np.sqrt(floor * min(links.score(safe)[1], 2 * floor)))
        found.append(_climb(problem, 0.5 * start, _FIRST_GAPS[index > 0]))
    share, converged = max(found, key=lambda end: links.utility(goal, links.filled(end[0])))
    note = "the interior-point method stopped before it had converged; better powers may exist"
    return Solved(links.filled(share), 0, stalled="" if converged else note)
