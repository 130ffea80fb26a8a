"""The last step, which `gnn` and `gradient` share: keep the best iterate, and secure the floor."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import torch
from torch import Tensor

from isacnet.physics.coefficients import LinkCoefficients
from isacnet.physics.formulas import FLOOR_TOLERANCE_DB
from isacnet.physics.network import Allocation, Network
from isacnet.policies.convex.boost import boosted
from isacnet.policies.convex.problem import Links
from isacnet.policies.floor import plan_floor, to_allocations, with_idle_beams

# If the best iterate above the floor is this far, in log SINR, behind the last one, a repair may do better.
_WORTH_REPAIRING = 0.04
# The repair's dense linear programs take seconds beyond the first size, and minutes beyond the second.
_MOST_UES_TO_REPAIR_ALWAYS, _MOST_UES_TO_REPAIR = 100, 300


@dataclass
class Found:
    """For each network: the best iterate that met the floor, and the last one. Log shares, and minimum log SINRs."""

    best: Tensor
    best_level: Tensor
    last: Tensor
    last_level: Tensor

    @classmethod
    def empty(cls, c: LinkCoefficients) -> "Found":
        level = c.signal.new_full((len(c),), -torch.inf)
        return cls(torch.zeros_like(c.signal), level, torch.zeros_like(c.signal), level.clone())

    def record(self, networks: Tensor, log_shares: Tensor, levels: Tensor, shortfalls: Tensor) -> Tensor:
        """Take in some iterates (first axis) of some networks, and return their best levels so far."""
        met = (shortfalls <= 0).flatten(2).all(2) & levels.isfinite()
        level, index = torch.cat([self.best_level[networks][None], levels.masked_fill(~met, -torch.inf)]).max(0)
        self.best[networks] = torch.cat([self.best[networks][None], log_shares])[index, torch.arange(len(index))]
        self.best_level[networks], self.last[networks], self.last_level[networks] = level, log_shares[-1], levels[-1]
        return level

    @property
    def troubled(self) -> Tensor:
        return self.best_level.isinf() | (self.best_level < self.last_level - _WORTH_REPAIRING)


Search = Callable[[LinkCoefficients, Tensor], Found]


def _topped_up(c: LinkCoefficients, found: Found, sir_floor_db: float) -> tuple[Tensor | None, bool]:
    """The better of the best iterate and the last one with its weak beams raised; and whether that will do."""
    links, options = Links(c), [(found.best_level.item(), found.best.exp())]
    raised = boosted(links, links.illumination(), links.flat(found.last.exp()), 10 ** (sir_floor_db / 10))
    if raised is not None:
        options.append((math.log(max(links.score(raised)[0], 1e-300)), links.padded(raised).to(c.ap.device)))
    level, share = max(options, key=lambda option: option[0])
    if level == -math.inf:
        return None, False
    close = level >= found.last_level.item() - _WORTH_REPAIRING
    return share, c.num_ues > (_MOST_UES_TO_REPAIR_ALWAYS if close else _MOST_UES_TO_REPAIR)


def _second_try(
    network: Network, c: LinkCoefficients, sir_floor_db: float, search: Search, found: Found, last_step: bool
) -> Allocation:
    """For one network that the search left under its floor."""
    share, will_do = _topped_up(c, found, sir_floor_db) if last_step else (None, False)
    if share is not None and will_do:
        return to_allocations([network], c, share, sir_floor_db, True)[0]

    plan, facts = plan_floor(c, sir_floor_db), {}
    if plan.floor_db is None:
        share = with_idle_beams(c, search(c.without_targets(), c.signal.new_zeros(1)).best.exp(), None)
        return plan.stamp(to_allocations([network], c, share, sir_floor_db, last_step)[0])
    if plan.floor_db < sir_floor_db - FLOOR_TOLERANCE_DB:
        found = search(c, c.signal.new_full((1,), plan.floor_db))
        share, will_do = _topped_up(c, found, plan.floor_db) if last_step else (None, False)
    if last_step and not will_do:
        from isacnet.policies.convex.repair import repair

        starts = [found.last.exp()] + ([] if share is None else [share])
        share, failures = repair(c, starts, 10 ** (plan.floor_db / 10), plan.safe, c.num_ues <= _MOST_UES_TO_REPAIR)
        facts = {"used_fallback": True, "solver_failures": failures, "notes": ("a linear program secured the floor",)}
    share = found.last.exp() if share is None else share
    return plan.stamp(to_allocations([network], c, share, sir_floor_db, last_step, **facts)[0])


def search_and_secure(
    networks: Sequence[Network], c: LinkCoefficients, sir_floor_db: float | None, search: Search, last_step: bool
) -> list[Allocation]:
    """Without `last_step`, the last iterate comes back as it is, above the floor or not."""
    constrained = sir_floor_db is not None and c.num_targets > 1
    found = search(c if constrained else c.without_targets(), c.signal.new_full((len(c),), sir_floor_db or 0.0))
    share = (found.best if last_step else found.last).exp()
    if not constrained:
        share = with_idle_beams(c, share, sir_floor_db)
    allocations = to_allocations(networks, c, share, sir_floor_db, last_step)
    if sir_floor_db is None:
        return allocations
    for index, troubled in enumerate(found.troubled.tolist()):
        one = slice(index, index + 1)
        if constrained and troubled:
            own = Found(found.best[one], found.best_level[one], found.last[one], found.last_level[one])
            allocations[index] = _second_try(networks[index], c.select(one), sir_floor_db, search, own, last_step)
        elif allocations[index].status != "ok" and not constrained:
            allocations[index] = plan_floor(c.select(one), sir_floor_db).stamp(allocations[index])
    return allocations
