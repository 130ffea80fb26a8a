"""From the iterates of `gnn` or `gradient` to an allocation: a few stages, each for one reason.

1. The best iterate that met the floor stands, if the search had settled.
2. If none met it, the floor may be unreachable. Then find the ceiling, and search again under it.
3. Add power for the targets that fall short: on their purest links, or on those that reach the ceiling.
4. Where the size allows, linear programs finish what the search could not.
5. Scale all powers up until an AP is at its budget, which raises every SINR and SNR and changes no SIR.
"""

import math
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from torch import Tensor

from isacnet.physics.allocation import Allocation
from isacnet.physics.coefficients import LinkCoefficients
from isacnet.physics.formulas import FLOOR_TOLERANCE_DB
from isacnet.physics.goal import Goal
from isacnet.physics.network import Network
from isacnet.policies.convex.boost import boosted
from isacnet.policies.convex.problem import Links
from isacnet.policies.convex.start import secured
from isacnet.policies.floor import Plan, plan_floor, to_allocations, with_idle_beams
from isacnet.progress import progress

# The dense linear programs are quick up to the first size. Up to the second they take many seconds.
_MOST_UES_QUICKLY, _MOST_UES_TO_REBALANCE = 100, 300
# With more utility than this still in sight, slow programs are worth the wait, and an allocation has not settled.
UNSETTLED = 0.04


@dataclass
class Found:
    """What a search ends with, for each network. Powers are log shares of the budgets."""

    best: np.ndarray
    """The best iterate that met the floor."""
    best_utility: np.ndarray
    """Minus infinity if none did."""
    last: np.ndarray
    outlook: np.ndarray
    """The search's estimate of the highest utility within reach."""
    settled: np.ndarray
    gave_up: np.ndarray
    """It ended early, since the floor looked hopeless."""

    @classmethod
    def of(cls, best: Tensor, best_utility: Tensor, last: Tensor, outlook: Tensor, settled: Tensor) -> "Found":
        """From a search that never gives up."""
        tensors = best, best_utility, last, outlook, settled, settled.new_zeros(len(settled))
        return cls(*(tensor.numpy(force=True) for tensor in tensors))

    def select(self, index: int) -> "Found":
        return Found(*(values[index : index + 1] for values in vars(self).values()))

    def take_over(self, index: int, later: "Found") -> None:
        """What a later search of one network found. The better of the two best iterates stays."""
        kept = ("best", "best_utility") if self.best_utility[index] > later.best_utility[0] else ()
        for name, values in vars(self).items():
            if name not in kept:
                values[index] = getattr(later, name)[0]


# The flag asks the search to be patient: not to give up on a floor that looks hopeless.
Search = Callable[[LinkCoefficients, Goal, bool], Found]


def reduced(c: LinkCoefficients, goal: Goal) -> tuple[LinkCoefficients, Goal]:
    """What is left to search: no floor that any echo meets, and no targets if nothing calls for beams."""
    problem = c if goal.needs_beams(c.num_targets) else c.without_targets()
    return problem, goal if c.num_targets > 1 else goal.with_floor(None)


def _unsettled(left: float) -> dict[str, Any]:
    if left <= UNSETTLED:
        return {}
    amount = f"about {-math.expm1(-left):.0%} may be left to gain" if left < 0.5 else "much may be left to gain"
    return {"settled": False, "notes": (f"the search has not settled: {amount}; check with `optimal` if it fits",)}


def _above_the_floor(
    links: Links, goal: Goal, found: Found, plan: Plan | None, floor: float
) -> tuple[np.ndarray, bool]:
    """Stage 3: the best shares at hand that meet the floor, and whether they are a linear program's.

    Where no iterate meets it, there is a `plan`.
    """
    last = np.nan_to_num(links.flat(np.exp(found.last)), nan=1e-3).clip(1e-15, 1)
    options = [links.flat(np.exp(found.best))] if found.best_utility > -math.inf else []
    quick = links.num_ues <= _MOST_UES_QUICKLY
    if options and quick:
        return options[0], False
    light = links.illumination()
    if (raised := boosted(links, light, last, floor)) is not None:
        options.append(raised)
    if plan and quick:
        options.append(secured(links, last, plan.safe, floor))
    elif plan:
        from isacnet.policies.convex.top_up import topped_up

        with progress("Securing the floor"):
            options.append(topped_up(links, light, last, plan.safe, floor))
    best = max(options, key=partial(links.utility, goal))
    return best, bool(plan) and not quick and best is options[-1]


def _secured(c: LinkCoefficients, goal: Goal, found: Found, plan: Plan | None) -> tuple[np.ndarray, dict[str, Any]]:
    """Stages 3 and 4: shares above the goal's floor, and the facts for their allocation."""
    assert goal.sir_floor_db is not None
    links, floor, quick = Links(c), 10 ** (goal.sir_floor_db / 10), c.num_ues <= _MOST_UES_QUICKLY
    share, by_program = _above_the_floor(links, goal, found, plan, floor)
    note, converged, failures = "a linear program secured the floor" if by_program else "", False, 0
    worthwhile = quick or found.outlook.item() - links.utility(goal, share) > UNSETTLED
    if worthwhile and c.num_ues <= _MOST_UES_TO_REBALANCE:
        from isacnet.policies.convex.rebalance import rebalanced

        with nullcontext() if quick else progress("Finishing with linear programs"):
            share, converged, failures = rebalanced(links, goal, share, floor, plan.safe > 0 if plan else None)
        note = "a linear program failed to finish the search" if failures else "linear programs finished the search"
    facts = {} if converged else _unsettled(found.outlook.item() - links.utility(goal, share))
    if note:
        facts |= {"used_fallback": True, "solver_failures": failures, "notes": (note, *facts.get("notes", ()))}
    return links.padded(share).numpy(), facts


def _second_try(
    network: Network, c: LinkCoefficients, goal: Goal, search: Search, found: Found, last_step: bool
) -> Allocation:
    """For one network under a floor, on which the search did not settle."""
    asked_db = goal.sir_floor_db
    assert asked_db is not None
    plan = plan_floor(c, asked_db) if found.best_utility == -math.inf else None
    if plan:
        goal = goal.with_floor(plan.floor_db)
        if found.gave_up or plan.floor_db is None or plan.floor_db < asked_db - FLOOR_TOLERANCE_DB:
            found = search(c, goal, True)
    share, facts = np.exp(found.best if last_step else found.last), dict[str, Any]()
    if last_step and not found.settled and goal.sir_floor_db is not None:
        share, facts = _secured(c, goal, found, plan)
    elif not found.settled:
        facts = _unsettled((found.outlook - found.best_utility).item())
    (allocation,) = to_allocations([network], c, share, asked_db, last_step, **facts)
    return plan.stamp(allocation) if plan else allocation


def search_and_secure(
    networks: Sequence[Network], c: LinkCoefficients, goal: Goal, search: Search, last_step: bool
) -> list[Allocation]:
    """Without `last_step`, the last iterate comes back as it is, above the floor or not."""
    problem, aim = reduced(c, goal)
    found = search(problem, aim, False)
    open_rows = (~found.settled).nonzero()[0].tolist()
    retried = {
        row: _second_try(networks[row], c.select(slice(row, row + 1)), goal, search, found.select(row), last_step)
        for row in (open_rows if aim.sir_floor_db is not None else ())
    }
    if len(retried) == len(networks):
        return list(retried.values())
    share = with_idle_beams(c, np.exp(found.best if last_step else found.last), goal.sir_floor_db)
    allocations = to_allocations(networks, c, share, goal.sir_floor_db, last_step)
    for row in open_rows:
        left = float(found.outlook[row] - found.best_utility[row])
        allocations[row] = retried.get(row) or replace(allocations[row], **_unsettled(left))
    return allocations
