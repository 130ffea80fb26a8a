"""`optimal`: the semidefinite relaxation and its certificate. docs/optimum.md derives the first, and has the symbols.

Take any prices λ ≥ 0 on the UEs, ν ≥ 0 on the floors and μ ≥ 0 on the budgets P. If some powers gave every UE the
SINR γ, then

    0 ≤ Σ λ_k (S_k − γ I_k) + Σ ν_l (A_l − γ₀B_l)·p + Σ μ_m (P_m − used_m)
      = Σ_k ζ_kᵀ Q_k ζ_k + Σ_beams q_e p_e + Σ μ_m P_m − γσ² Σ λ_k

for matrices Q_k and numbers q_e that follow from the prices. If each q_e ≤ 0, and each Q_k plus some non-negative
matrix is negative semidefinite, the first two sums are at most 0. Then Σ μ_m P_m < γσ² Σ λ_k is a contradiction, and
γ is out of reach. The certificate takes the solver's prices, raises μ until the conditions hold by an eigenvalue
check, and bisects for the least such γ.
"""

from dataclasses import dataclass

import clarabel
import numpy as np
from scipy import sparse

from isacnet.physics.coefficients import LinkCoefficients
from isacnet.policies.convex.closing import closed
from isacnet.policies.convex.problem import Links, Solved, is_solver_trouble
from isacnet.policies.convex.start import feasible_start, mixed_with_safe

_ACCURACY = 2e-4
_MAX_ITERATIONS = 40
_MAX_FAILURES = 3
_WIDEST_GAP = 0.005


@dataclass(frozen=True)
class _Duals:
    sinr: float
    ue: np.ndarray
    target: np.ndarray
    ap: np.ndarray
    entry: np.ndarray
    """Of the constraints that keep each entry of X from going negative."""


class _Lifted:
    """The problem in the entries of X = ζζᵀ: each UE's upper triangle, column by column, then the sensing shares."""

    def __init__(self, links: Links, floor: float) -> None:
        self.links = links
        self.floor = floor
        k = links.num_ues
        first = []
        second = []
        leak_row = []
        leak_column = []
        leak_value = []
        self.sizes = np.bincount(links.node, minlength=k)[:k]
        start = 0
        for ue in range(k):
            own, victims, rows = links.leaks(ue)
            j, i = np.tril_indices(len(own))
            first.append(own[i])
            second.append(own[j])
            leak_row.append(victims.repeat(len(i)))
            leak_column.append(np.tile(start + np.arange(len(i)), len(victims)))
            leak_value.append((rows[:, i] * rows[:, j] * (1 + (i != j))).ravel())
            start += len(i)
        self.num_entries = start
        beams = np.flatnonzero(links.node >= k)
        self.first = np.concatenate([*first, beams])
        self.second = np.concatenate([*second, beams])
        self.is_diagonal = self.first == self.second
        self.diagonal = np.flatnonzero(self.is_diagonal)
        width = len(self.first)
        to_share = sparse.csr_array((np.ones(len(links)), (np.arange(len(links)), self.diagonal)), (len(links), width))

        products = links.signal[self.first] * links.signal[self.second] * (2 - self.is_diagonal)
        self.signal = sparse.csr_array(
            (products[:start], (links.node[self.first[:start]], np.arange(start))), (k, width)
        )
        leaks = (np.concatenate(leak_value), (np.concatenate(leak_row), np.concatenate(leak_column)))
        self.interference = sparse.csr_array(links.interference) @ to_share + sparse.csr_array(leaks, (k, width))
        self.load = links.load @ to_share
        self.echo, others = links.echoes()
        self.margin = sparse.csr_array(self.echo - floor * others) @ to_share

    def lift(self, share: np.ndarray) -> np.ndarray:
        return np.sqrt(share[self.first] * share[self.second])

    def step(self, x: np.ndarray, sinr: float, spread: float, precise: bool) -> tuple[np.ndarray, _Duals] | None:
        """One step of Dinkelbach: maximise the common slack of signal − `sinr` × disturbance, scaled around `x`."""
        links = self.links
        k = self.links.num_ues
        width = len(x)
        share = x[self.diagonal]
        node_total = np.bincount(links.node, share)
        size = np.maximum(node_total, spread * node_total[:k].min())[links.node[self.first]].clip(1e-12, 1)
        size[self.num_entries :] = np.maximum(size[self.num_entries :], spread * 1e-2)
        ue_scale = 1 / (sinr * (self.interference @ x + 1))
        target_scale = 1 / (self.echo @ share).clip(1e-300)
        signed = np.flatnonzero(~self.is_diagonal | (np.arange(width) >= self.num_entries))
        identity = sparse.eye_array(width, format="csr")
        physical = sparse.vstack(
            [
                (sinr * self.interference - self.signal) * ue_scale[:, None],
                -self.margin * target_scale[:, None],
                self.load,
            ]
        )
        triangles = identity[: self.num_entries] * np.where(self.is_diagonal, 1, np.sqrt(2))
        rows = sparse.vstack([physical * size, -identity[signed], -triangles])
        slack = sparse.csc_array((np.ones(k), (np.arange(k), np.zeros(k, int))), (rows.shape[0], 1))
        bounds = np.zeros(rows.shape[0])
        bounds[:k] = -sinr * ue_scale
        bounds[k + len(target_scale) : physical.shape[0]] = 1
        linear = physical.shape[0] + len(signed)
        cones = [clarabel.NonnegativeConeT(linear), *(clarabel.PSDTriangleConeT(int(n)) for n in self.sizes)]

        settings = clarabel.DefaultSettings()
        settings.verbose = False
        settings.max_iter = 100
        settings.max_threads = 1
        settings.iterative_refinement_enable = precise
        settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = 1e-10 if precise else 1e-6
        settings.chordal_decomposition_enable = False
        settings.direct_solve_method = "qdldl" if k < 100 else "faer"
        try:
            solution = clarabel.DefaultSolver(
                sparse.csc_array((width + 1, width + 1)),
                np.append(np.zeros(width), -1),
                sparse.hstack([rows, slack], format="csc"),
                bounds,
                cones,
                settings,
            ).solve()
        except BaseException as error:
            if not is_solver_trouble(error):
                raise
            return None
        values = np.array(solution.x[:width])
        prices = np.array(solution.z[:linear])
        if not (np.isfinite(values).all() and np.isfinite(prices).all() and values.max() > 0):
            return None
        ue, target, ap, sign = np.split(prices.clip(0), np.cumsum([k, len(target_scale), self.load.shape[0]]))
        entry = np.zeros(width)
        entry[signed] = sign / size[signed]
        return values.clip(0) * size, _Duals(sinr, ue * ue_scale, target * target_scale, ap, entry * ~self.is_diagonal)

    def bound(self, duals: _Duals, reached: float) -> float:
        """The lowest SINR above `reached` that these prices prove impossible. Nothing the solver claims is used."""
        links = self.links
        entries = self.num_entries
        worth = duals.ue @ self.signal + duals.target @ self.margin + duals.entry
        cost = duals.ue @ self.interference
        cheapest = np.full(len(duals.ap), np.inf)
        np.minimum.at(cheapest, links.ap, cost[self.diagonal])
        cheapest[np.isinf(cheapest)] = 0
        used = np.diff(links.load.indptr) > 0
        ue = links.node[self.first[:entries]]
        slots = self.sizes.max()
        position = np.arange(len(links)) - np.searchsorted(links.node, links.node)
        matrices = np.zeros((links.num_ues, slots, slots))

        def impossible(level: float) -> bool:
            rent = (duals.ap - (level - duals.sinr) * cheapest).clip(0) * used
            profit = (worth - level * cost - rent @ self.load) / (2 - self.is_diagonal)
            matrices[ue, position[self.second[:entries]], position[self.first[:entries]]] = profit[:entries]
            # Any profit left on a link is charged to its AP, which makes the prices dual feasible.
            left = np.append(np.linalg.eigvalsh(matrices)[links.node[links.node < links.num_ues], -1], profit[entries:])
            extra = np.zeros(len(rent))
            np.maximum.at(extra, links.ap, left)
            return bool(rent.sum() + extra.sum() < level * duals.ue.sum())

        low = -14.0
        high = 6.0
        if not impossible(reached * (1 + np.exp(high))):
            return np.inf
        for _ in range(10):
            middle = (low + high) / 2
            low, high = (low, middle) if impossible(reached * (1 + np.exp(middle))) else (middle, high)
        return reached * (1 + np.exp(high))


def solve_relaxation(c: LinkCoefficients, floor: float, safe: np.ndarray | None) -> Solved:
    """Max-min SINR under a reachable floor. `safe` holds shares above the floor; None if there are no targets."""
    links = Links(c)
    problem = _Lifted(links, floor)
    best = feasible_start(links, floor, safe)
    best_sinr = level = relaxed = links.score(best)[0]
    x = problem.lift(best)
    bound = np.inf
    failures = 0
    precise = False
    boldness = 1.0
    for _ in range(_MAX_ITERATIONS):
        answer = problem.step(x, level, 10.0**failures, precise)
        before = (relaxed, bound)
        tried = level
        newton = relaxed
        if answer is not None:
            candidate, duals = answer
            candidate = candidate / (problem.load @ candidate).max().clip(1e-300)
            share = links.filled(candidate[problem.diagonal])
            if safe is not None:
                share = mixed_with_safe(links, share, safe, floor)
            sinr, sir = links.score(share)
            if sinr > best_sinr and sir >= floor * (1 - 1e-9):
                best = share
                best_sinr = sinr
            bound = min(bound, problem.bound(duals, best_sinr))
            signal = problem.signal @ candidate
            disturbance = problem.interference @ candidate + 1
            if (signal / disturbance).min() > relaxed:
                x = candidate
                relaxed = float((signal / disturbance).min())
                newton = float(duals.ue @ signal / (duals.ue @ disturbance).clip(1e-300))
        progress = relaxed > before[0] * (1 + _ACCURACY / 100) or bound < before[1] * (1 - _ACCURACY / 100)
        if bound <= relaxed * (1 + _ACCURACY * (1 if progress else 10)):
            break
        # Dinkelbach's next level is `relaxed`. Newton's is higher and much quicker, but can overshoot.
        if answer is not None and tried > before[0] and relaxed == before[0]:
            boldness /= 2
        elif answer is None or (precise and not progress):
            failures += 1
            if failures == _MAX_FAILURES:
                break
        level = relaxed + boldness * max(0, min(newton, bound) - relaxed)
        # Rough steps find the level; only the certificate needs many digits.
        precise = precise or tried <= level <= tried * 1.01
    if best_sinr < (1 - _WIDEST_GAP) * bound:
        # Just under the ceiling the feasible set is too thin for the cone solver, but not for the simplex method.
        share, sinr, bound = closed(c.each[0], links.padded(best)[0].numpy(), floor, bound)
        if sinr > best_sinr:
            best, best_sinr = links.flat(share[None]), sinr
    return Solved(best, failures, max(bound, best_sinr))
