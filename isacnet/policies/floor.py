"""What a policy does about the floor, and how its link powers become an allocation."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from isacnet.compiled.arrays import Coefficients
from isacnet.compiled.scores import Received, legal_powers
from isacnet.kernels.constants import TRACE_SHARE
from isacnet.physics.coefficients import LinkCoefficients
from isacnet.physics.formulas import FLOOR_TOLERANCE_DB, meets_floor
from isacnet.physics.network import Network
from isacnet.scoring.allocation import Allocation, Status
from isacnet.scoring.metrics import Scorer, decibel

UNREACHABLE_BACKOFF_DB = 0.25
# Solvers need some room under the ceiling. This much is well inside the tolerance of the floor.
_ROOM_DB = 0.001


@dataclass(frozen=True)
class Reach:
    """The floor to allocate for, once the ceiling is known."""

    floor_db: float | None
    ceiling_db: float
    bound_db: float
    """Above `ceiling_db` only where the ceiling could not be found exactly."""
    safe: np.ndarray
    """Shares that reach the ceiling."""
    unreachable: bool
    failures: int

    def stamp(self, allocation: Allocation) -> Allocation:
        """The allocation with the ceiling, and with the status and the notes that follow from it."""
        notes = allocation.notes
        if self.unreachable:
            then = "no floor" if self.floor_db is None else f"{self.floor_db:.2f} dB"
            notes = (f"the floor is unreachable: the ceiling is {self.ceiling_db:.2f} dB; allocated for {then}", *notes)
        if self.bound_db > self.ceiling_db + FLOOR_TOLERANCE_DB:
            notes += (f"the ceiling is only known to lie between {self.ceiling_db:.2f} and {self.bound_db:.2f} dB",)
        is_short = allocation.status.startswith("constraints")
        return replace(
            allocation,
            status="floor-unreachable" if self.unreachable and not is_short else allocation.status,
            sir_floor_db=self.floor_db,
            sir_ceiling_db=self.ceiling_db,
            solver_failures=allocation.solver_failures + self.failures,
            notes=notes,
        )


def floor_in_reach(c: LinkCoefficients, sir_floor_db: float | None, raise_to_db: float | None = None) -> Reach:
    """Lower an unreachable floor to just under the ceiling; with `raise_to_db`, raise it to that far under."""
    from isacnet.policies.convex.ceiling import find_ceiling

    ceiling = find_ceiling(c)
    ceiling_db = float(decibel(ceiling.sir))
    bound_db = float(decibel(ceiling.bound))
    floor_db = sir_floor_db
    # Only the dual bound proves a floor unreachable. Solver trouble never does.
    unreachable = sir_floor_db is not None and sir_floor_db > bound_db + _ROOM_DB
    if floor_db is not None and (unreachable or floor_db > ceiling_db + FLOOR_TOLERANCE_DB - 2 * _ROOM_DB):
        floor_db = ceiling_db - (raise_to_db or UNREACHABLE_BACKOFF_DB)
    if raise_to_db is not None and np.isfinite(ceiling_db):
        floor_db = max(ceiling_db - raise_to_db, -np.inf if floor_db is None else floor_db)
    if floor_db is not None:
        floor_db = min(floor_db, ceiling_db - _ROOM_DB) if ceiling.sir > 0 else None
    return Reach(floor_db, ceiling_db, bound_db, ceiling.share, unreachable, ceiling.failures)


def sir_ceiling(network: Network) -> float:
    """The highest effective SIR, linear, that all targets can have at once. Infinite with fewer than two.

    Targets that no powers could make seen are left out, as the policies leave them out.
    """
    return 10 ** (floor_in_reach(Scorer(network).covered, None).ceiling_db / 10)


def with_idle_beams(c: LinkCoefficients, share: np.ndarray, sir_floor_db: float | None) -> np.ndarray:
    """Shares that lack the beams get them. Any echo meets a lone target's floor, so it gets a trace."""
    if share.shape == c.sizes.by_link:
        return share
    whole = np.full(c.sizes.by_link, 0.0 if sir_floor_db is None else TRACE_SHARE, share.dtype)
    whole[..., : c.num_ues] = share
    return whole


def to_allocation(
    c: Coefficients,
    share: np.ndarray,
    sir_floor_db: float | None,
    fill: bool,
    bound: float | None = None,
    **facts: Any,
) -> Allocation:
    """Legal powers from shares [D, K + L] of the budgets, with a status from the true formula.

    With `fill`, all powers are scaled until the busiest AP is at its budget, which raises every SINR and keeps
    every SIR. A `bound` on the minimum SINR gives the gap.
    """
    data, sensing = legal_powers(c, share, fill)
    received = Received(c, data, sensing)
    status: Status = "ok" if meets_floor(received.lowest_sir, sir_floor_db) else "floor-missed"
    if bound is not None:
        facts |= {"min_sinr_bound": bound, "gap": max(0.0, 1 - received.lowest_sinr / bound)}
    return Allocation(data, sensing, status=status, sir_floor_db=sir_floor_db, **facts)


def to_allocations(
    c: LinkCoefficients,
    share: np.ndarray,
    sir_floor_db: float | None,
    fill: bool,
    **facts: Any,
) -> list[Allocation]:
    """`to_allocation` for each network of a batch, from shares [B, D, K + L]."""
    return [to_allocation(*own, sir_floor_db, fill, **facts) for own in zip(c.each, share, strict=True)]
