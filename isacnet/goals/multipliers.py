"""The multipliers μ that turn constraints g ≥ 0 into slopes: the rounds follow those of U + Σ μ g.

After each round, with the shortfall e = −g of a constraint and its own pace a:

    log μ̄ ← log μ̄ + a e          μ = μ̄ exp(0.7 a e)

The pace grows while e keeps its sign, and shrinks when it flips. So it suits a margin that the powers hardly move, as
well as one that they move at once. The constants were tuned on validation drops.
"""

import math
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

_FASTER, _SLOWER, _SLOWEST = 1.2, 0.6, 0.1
_URGENCY = 0.7
_LONGEST_STEP = 1.5
_LOWEST_LOG, _HIGHEST_LOG = -20.0, 8.0
# A smaller shortfall earns no higher pace.
_SMALL = 0.03
LARGEST_MARGIN = 30.0
"""Margins count as within ± this. It stands for a UE that has no least rate."""


class Multipliers(NamedTuple):
    """One of each for every constraint, as arrays or as tensors [..., C]."""

    weight: Any
    """μ"""
    log_standing: Any
    """log μ̄"""
    pace: Any
    shortfall: Any


def moved(last: Multipliers | None, margin: Any, damping: float = 1.0) -> Multipliers:
    """After a round that left these finite margins. At first all constraints together weigh as much as the utility.

    A search whose steps are shorter than rounds gives a `damping` under 1.
    """
    xp: Any = torch if isinstance(margin, Tensor) else np
    shortfall = -margin
    if last is None:
        unused = _LOWEST_LOG * (margin >= LARGEST_MARGIN)
        last = Multipliers(None, unused - math.log(margin.shape[-1] or 1), 1.0, shortfall)
    pace = last.pace * xp.where(shortfall * last.shortfall < 0, _SLOWER, _FASTER)
    pace = xp.minimum(pace, 1 + _LONGEST_STEP / (abs(shortfall) + _SMALL)).clip(_SLOWEST)
    step = (pace * shortfall).clip(-_LONGEST_STEP, _LONGEST_STEP)
    log_standing = (last.log_standing + damping * step).clip(_LOWEST_LOG, _HIGHEST_LOG)
    return Multipliers(xp.exp(log_standing + _URGENCY * step), log_standing, pace, shortfall)
