"""The largest part of their least SINRs that all UEs can have at once, and the proof that it is under 1.

It is max-min with each UE's signal divided by its least SINR, so max-min's bound is the proof.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import torch

from isacnet.compiled.scores import Received
from isacnet.goals.goal import MAX_MIN, Goal
from isacnet.physics.coefficients import LinkCoefficients
from isacnet.physics.formulas import sinr
from isacnet.policies.constrained.least_rates import LeastSinrs
from isacnet.scoring.allocation import Allocation
from isacnet.support import sizes

MaxMin = Callable[[LinkCoefficients, Goal], Allocation]
"""A policy for max-min on one network, with a bound."""

# A UE without a least rate stays in the problem, since its links may light a target. It asks for this part of what an
# even split gives it, and the bound must leave more room than that could take.
_NEGLIGIBLE, _ROOM = 1e-7, 1e-4
_NARROW_GAP = 1e-4
# The UEs that are named carry this much of the weight.
_NAMED_WEIGHT = 0.8


class CommonPart(NamedTuple):
    """What max-min found."""

    part: float
    bound: float
    share: np.ndarray
    """[D, K + L] that reach `part`."""
    used_solver: bool

    @property
    def is_proven_short(self) -> bool:
        """No powers meet all least rates."""
        return self.bound < 1 - _ROOM

    def held_down_by(self, c: LinkCoefficients, least_sinr: np.ndarray) -> np.ndarray:
        """The UEs whose least rates cost the others most, the dearest first."""
        own = c.each[0]
        power_w = torch.from_numpy(self.share[None] * own.budget_w).to(c.budget_w)
        reached = sinr(c, power_w)[0].numpy(force=True).astype(float)
        weight = LeastSinrs(own, reached, 0, True, True).weights(self.share) * (least_sinr > 0)
        order = np.argsort(-weight, kind="stable")
        return order[: 1 + np.searchsorted(weight[order].cumsum(), _NAMED_WEIGHT * weight.sum())]


def highest_common_part(
    c: LinkCoefficients, least_sinr: np.ndarray, sir_floor_db: float | None, max_min: MaxMin
) -> CommonPart:
    """For one network, with least SINRs [K] of which some are above 0, under a floor that is within reach."""
    c = c.to("cpu", torch.float64)
    negligible = _NEGLIGIBLE * sinr(c, c.even_split())[0].numpy()
    # The rounds were trained on real SINRs, so the scaled ones keep their level.
    level = float(np.exp(np.log(least_sinr[least_sinr > 0]).mean()))
    scale = np.sqrt(level / np.where(least_sinr > 0, least_sinr, negligible))
    scaled = replace(c, signal=c.signal * torch.from_numpy(np.pad(scale, (0, c.num_targets))))

    found = max_min(scaled, MAX_MIN.with_floor(sir_floor_db))
    powers = found.data_power_w, found.sensing_power_w
    share = (c.pack(*(torch.from_numpy(own)[None] for own in powers)) / c.budget_w.clamp_min(1e-300))[0].numpy()
    reached = Received(scaled.each[0], *powers).lowest_sinr
    bound = found.min_sinr_bound or np.inf
    is_undecided = reached < level and bound > (1 - _ROOM) * level and c.num_ues <= sizes.UES_FOR_PROGRAMS
    if is_undecided:
        from isacnet.policies.convex.closing import closed

        floor = 0.0 if sir_floor_db is None else 10 ** (sir_floor_db / 10)
        share, reached, bound = closed(scaled.each[0], share, floor, bound, _NARROW_GAP)
    return CommonPart(reached / level, bound / level, share, found.used_fallback or is_undecided)


def why_short(c: LinkCoefficients, common: CommonPart, least_sinr: np.ndarray) -> str:
    """In words, for an answer that gives all UEs this part."""
    names = c.ues_in_words(common.held_down_by(c, least_sinr))
    verdict = "are unreachable" if common.is_proven_short else "were not reached"
    return f"the least rates {verdict}: each UE gets {100 * common.part:.3g}% of its least SINR, held down by {names}"
