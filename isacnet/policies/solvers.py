"""`opc`, `opc-sensing` and `optimal`: the floor's ceiling first, then a solver."""

from collections.abc import Callable, Sequence

import numpy as np

from isacnet import limits
from isacnet.physics.coefficients import LinkCoefficients, link_coefficients
from isacnet.physics.network import Allocation, Network
from isacnet.policies.convex.problem import Links, Solved
from isacnet.policies.floor import plan_floor, to_allocations, with_idle_beams
from isacnet.policies.options import NoOptions, SensingOptions

_SMALL_GAP = 0.005

Solver = Callable[[LinkCoefficients, float, np.ndarray | None], Solved]


def _check_size(network: Network, policy: str, limit: int) -> None:
    links = int(network.serves.sum() + network.illuminates.sum())
    size = (network.num_ues + network.num_targets) * links
    limits.check(f"(UEs + targets) × links for `{policy}`", size, limit, "crop the deployment, or use `gnn`")


def _solve(
    network: Network, sir_floor_db: float | None, solver: Solver, raise_to_db: float | None = None
) -> Allocation:
    c = link_coefficients(network)
    plan = plan_floor(c, sir_floor_db, raise_to_db)
    if plan.floor_db is not None and c.num_targets > 1:
        links = Links(c)
        solved = solver(c, 10 ** (plan.floor_db / 10), plan.safe)
        share = links.padded(solved.share)
    else:
        links = Links(c.without_targets())
        solved = solver(links.coefficients, 0.0, None)
        share = with_idle_beams(c, links.padded(solved.share), plan.floor_db)

    facts: dict[str, object] = {"solver_failures": solved.failures}
    if solved.bound is not None:
        gap = max(0.0, 1 - links.score(solved.share)[0] / solved.bound)
        note = f"the optimum is not certified: the minimum SINR is {gap:.2%} under the upper bound"
        facts |= {"min_sinr_bound": solved.bound, "gap": gap, "notes": (note,) if gap > _SMALL_GAP else ()}
    return plan.stamp(to_allocations([network], c, share, sir_floor_db, True, **facts)[0])


def opc(
    networks: Sequence[Network], sir_floor_db: float | None, device: str, options: NoOptions | SensingOptions
) -> list[Allocation]:
    for network in networks:
        _check_size(network, "opc", limits.OPC_COEFFICIENTS)
    from isacnet.policies.convex.sca import solve_sca

    raise_to_db = options.backoff_db if isinstance(options, SensingOptions) else None
    return [_solve(network, sir_floor_db, solve_sca, raise_to_db) for network in networks]


def optimal(
    networks: Sequence[Network], sir_floor_db: float | None, device: str, options: NoOptions
) -> list[Allocation]:
    for network in networks:
        _check_size(network, "optimal", limits.OPTIMAL_COEFFICIENTS)
        limits.check("APs of one UE for `optimal`", int(network.serves.sum(axis=1).max()), limits.OPTIMAL_LINKS_PER_UE)
    from isacnet.policies.convex.relaxation import solve_relaxation

    return [_solve(network, sir_floor_db, solve_relaxation) for network in networks]
