"""`opc`: the paper's Algorithm 1, bisection around successive convex approximation.

It is the baseline of the speed figures, so it is made quick:

- The problem is compiled once for each network, with all cones of a kind in one constraint.
- It starts from roughly balanced SINRs, mixed with the ceiling's powers until the floor is met.
- It maximises a slack, so no subproblem is infeasible and a solver error cannot mislead the bisection.
- The bisection is geometric, stops at 0.2%, and moves its lower end to the SINR actually reached.
- The inner loop ends as soon as the SINR is reached, or when its pace could no longer close the gap.
"""

import cvxpy as cp
import numpy as np
from scipy import sparse

from isacnet.goals.goal import MAX_MIN
from isacnet.physics.coefficients import LinkCoefficients
from isacnet.policies.convex.problem import Links, Solved, is_solver_trouble
from isacnet.policies.convex.rebalance import rebalanced
from isacnet.policies.convex.start import feasible_start, mixed_with_safe
from isacnet.support.warning import libraries_muted

_BISECTION_ACCURACY = 2e-3
_SCA_ACCURACY = 1e-3
_MAX_SCA_STEPS = 12
_MAX_SOLVES = 150
# Within this factor of the ceiling the tangents leave so little room that the steps can stall.
_NEAR_CEILING = 1.25
_STALLED = 0.97


def _cones(
    bound: cp.Expression, blocks: list[sparse.csr_array], b: cp.Variable, last: cp.Expression | np.ndarray
) -> cp.SOC:
    """‖(blocks[i] b, last[i])‖ ≤ bound[i] for all i, as one constraint, which compiles far quicker than many."""
    height = max(block.shape[0] for block in blocks)
    for block in blocks:
        block.resize(height, b.size)
    body = cp.reshape(sparse.vstack(blocks, format="csr") @ b, (len(blocks), height), order="C")
    return cp.SOC(bound, cp.hstack([body, cp.reshape(last, (len(blocks), 1), order="C")]), axis=1)


class _Subproblem:
    """eq. Feasibility_ISAC with C3's sign corrected, compiled once. It maximises a slack, so it is always feasible."""

    def __init__(self, links: Links, floor: float, start: np.ndarray) -> None:
        k = links.num_ues
        count = len(links)
        self.b, self.slack = b, slack = cp.Variable(count), cp.Variable()
        self.inverse_root_sinr = cp.Parameter(nonneg=True)

        leaks: list[list[sparse.csr_array]] = [[] for _ in range(k)]
        for ue in range(k):
            own, victims, rows = links.leaks(ue)
            for victim, row in zip(victims, rows, strict=True):
                leaks[victim].append(sparse.csr_array((row, own, [0, len(own)]), (1, count)))
        scale = 1 / links.measure(start).disturbance.sqrt().numpy().ravel()
        blocks = [
            sparse.vstack([sparse.diags_array(np.sqrt(links.interference[ue])), *leaks[ue]], format="csr") * scale[ue]
            for ue in range(k)
        ]
        signal = sparse.csr_array((links.signal, (links.node, np.arange(count))))[:k] * scale[:, None]
        loads = [sparse.diags_array(np.sqrt(row), format="csr")[row > 0] for row in links.load_of_senders.toarray()]
        constraints = [
            b >= 0,
            _cones(cp.Constant(np.ones(len(loads))), loads, b, np.zeros(len(loads))),
            _cones(self.inverse_root_sinr * (signal @ b) - slack, blocks, b, scale),
        ]

        self.echo, others = links.echoes()
        if len(others):
            size = (self.echo @ start)[:, None]
            self.echo = self.echo / size
            self.slope = cp.Parameter(self.echo.shape)
            self.offset = cp.Parameter(len(others))
            tangent = self.slope @ b - self.offset
            # γ₀B ≤ Ã as a rotated cone: ‖(2√(γ₀B), Ã − 1)‖ ≤ Ã + 1.
            blocks = [sparse.diags_array(2 * np.sqrt(floor * row), format="csr") for row in others / size]
            constraints.append(_cones(tangent + 1, blocks, b, tangent - 1))
        self.problem = cp.Problem(cp.Maximize(slack), constraints)

    def solve(self, sinr: float, around: np.ndarray) -> tuple[np.ndarray, float] | None:
        """Shares and their slack, which is negative while `sinr` is out of reach. None after solver trouble."""
        self.inverse_root_sinr.value = sinr**-0.5
        if len(self.echo):
            self.slope.value = 2 * self.echo * np.sqrt(around)
            self.offset.value = self.echo @ around
        try:
            with libraries_muted():
                self.problem.solve(cp.CLARABEL, max_iter=100, max_threads=1, tol_gap_abs=1e-6, tol_gap_rel=1e-6)
        except BaseException as error:
            if not is_solver_trouble(error):
                raise
            return None
        if self.b.value is None or self.slack.value is None or not np.isfinite(self.b.value).all():
            return None
        return self.b.value.clip(0) ** 2, float(self.slack.value)


def solve_sca(c: LinkCoefficients, floor: float, safe: np.ndarray | None) -> Solved:
    """A local optimum under a reachable floor. `safe` holds shares above the floor; None if there are no targets."""
    links = Links(c)
    around = best = feasible_start(links, floor, safe)
    problem = _Subproblem(links, floor, best)
    low = links.score(best)[0]
    # No UE beats what it would get alone: by Cauchy-Schwarz on its own interference, and against the noise.
    data = np.flatnonzero(links.node < c.num_ues)
    signal = links.signal[data]
    ue = links.node[data]
    own = links.interference[ue, data].clip(1e-300)
    high = float(np.minimum(np.bincount(ue, signal**2 / own), np.bincount(ue, signal) ** 2).min())

    failures = solves = 0
    weight = 0.5
    while high > low * (1 + _BISECTION_ACCURACY) and solves < _MAX_SOLVES and failures < 5:
        sinr = low ** (1 - weight) * high**weight
        last_slack = -np.inf
        for steps_left in reversed(range(_MAX_SCA_STEPS)):
            answer = problem.solve(sinr, around)
            solves += 1
            if answer is None:
                # Trouble says nothing about feasibility: keep the interval, and try another point in it.
                failures = failures + 1
                weight = weight / 2
                around = best
                break
            around = links.filled(answer[0])
            slack = answer[1]
            if safe is not None:
                around = mixed_with_safe(links, around, safe, floor)
            reached, sir = links.score(around)
            if reached > low and sir >= floor * (1 - 1e-9):
                best = around
                low = reached
            weight = 0.5
            if low >= sinr:
                break
            # Give up once the steps left could not close the gap even at the present pace.
            if safe is None or (slack - last_slack) * steps_left <= max(-slack, _SCA_ACCURACY**2) or not steps_left:
                high = sinr
                break
            last_slack = slack
    if safe is not None and links.score(safe)[1] < _NEAR_CEILING * floor:
        share = low / links.score(rebalanced(links, MAX_MIN, best, floor, safe > 0).share)[0]
        if share < _STALLED:
            note = f"opc stalled near the ceiling, at no more than {share:.0%} of the best minimum SINR; try `optimal`"
            return Solved(best, failures, stalled=note)
    return Solved(best, failures)
