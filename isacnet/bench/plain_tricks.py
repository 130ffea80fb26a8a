"""What a few lines do about wrong gains, with their constants tuned on validation drops."""

from collections.abc import Callable, Iterable
from functools import cache
from typing import TypeVar

import numpy as np

from isacnet.bench.wrong_gains import with_errors
from isacnet.physics.network import Network
from isacnet.policies.registry import allocate
from isacnet.scoring.allocation import Allocation
from isacnet.scoring.metrics import Scorer
from isacnet.support.warning import gathered

T = TypeVar("T")
TUNING_DROPS = 40
_SHRINKS, _EXPONENTS = (0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 1.0), (0.3, 0.5, 0.7, 1.0, 1.3)


def best_of(constants: Iterable[T], worst_rates: Callable[[T], list[float]]) -> T:
    """The constant with the highest mean rate of the worst UE."""
    return max(constants, key=lambda constant: np.mean(worst_rates(constant)))


def rebalanced(network: Network, last: Allocation, change: np.ndarray) -> Allocation:
    """Each UE's powers times its `change`. The beams keep their part of all power, and the busiest AP is full."""
    data_w = last.data_power_w * change.clip(0.01, 100)[:, None]
    data_w *= last.data_power_w.sum() / data_w.sum()
    load = ((data_w.sum(axis=0) + last.sensing_power_w.sum(axis=0)) / network.ap_power_w).max()
    return Allocation(data_w / load, last.sensing_power_w / load)


def balanced(scorer: Scorer, start: Allocation, exponent: float, steps: int) -> Allocation:
    """Textbook SINR balancing: each UE's powers are divided by the SINR that it reports, to some power."""
    allocation = start
    for _ in range(steps):
        sinr = scorer.metrics(allocation.data_power_w, allocation.sensing_power_w).sinr
        allocation = rebalanced(scorer.network, allocation, sinr**-exponent)
    return allocation


def worst_rate_bps(scorer: Scorer, allocation: Allocation) -> float:
    """On the true gains."""
    return scorer.metrics(allocation.data_power_w, allocation.sensing_power_w).rate_bps.min()


@cache
def tuned(gain_error_db: float, sir_floor_db: float | None, steps: int, drops: int) -> tuple[float, float]:
    """The best `shrink`, and the best exponent for so many `steps` of balancing from there."""
    scorers = [Scorer(with_errors(seed, gain_error_db, "validation")) for seed in range(drops)]

    @cache
    def starts(shrink: float) -> list[tuple[Scorer, Allocation]]:
        # On gains that it trusts, `gnn` gives what `optimal` does.
        with gathered():
            return [(own, allocate(own.network, "gnn", sir_floor_db, shrink=shrink)) for own in scorers]

    shrink = best_of(_SHRINKS, lambda own: [worst_rate_bps(*pair) for pair in starts(own)])

    def after_balancing(exponent: float) -> list[float]:
        return [worst_rate_bps(own, balanced(own, start, exponent, steps)) for own, start in starts(shrink)]

    return shrink, best_of(_EXPONENTS, after_balancing)
