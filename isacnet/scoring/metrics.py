"""The scorer: exact figures for any powers, trusting no policy."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import torch
from numpy.typing import ArrayLike

from isacnet.compiled.scores import Received
from isacnet.goals.constraints import MIN_RATE
from isacnet.goals.goal import Goal
from isacnet.physics.arrays import refuse, typed
from isacnet.physics.coefficients import LinkCoefficients, compiled_coefficients, demands
from isacnet.physics.formulas import meets_floor
from isacnet.physics.network import Network, checked_network
from isacnet.physics.pairs import held, sent_by_each
from isacnet.physics.precoders.moments import DEFAULT_SAMPLING, Sampling
from isacnet.physics.precoders.registry import precoder_of
from isacnet.physics.sources import split_of
from isacnet.scoring.allocation import Allocation
from isacnet.scoring.coverage import Coverage, coverage
from isacnet.scoring.margins import are_met, least_margins, starved_ues
from isacnet.support.errors import InputError

_BUDGET_TOLERANCE = 1e-6
# Of a UE's power. Other draws of the channels, and other programs, find slightly other splits.
_SPLIT_TOLERANCE = 0.05
_OTHER_ROLES = "to score powers on other channels than they were made for, take `other.with_roles_of(network)`"


@dataclass(frozen=True, eq=False)
class Metrics:
    """What some powers achieve on one network."""

    sinr: np.ndarray
    """[K]"""
    rate_bps: np.ndarray
    """[K]"""
    effective_sir: np.ndarray
    """[L]"""
    ap_load: np.ndarray
    """[M] the share of each budget that is used; above 1 if the powers break it."""
    disturbance_w: np.ndarray | None = None
    """[K] the denominator of each SINR: interference and noise. Plans in tiles have none."""


def decibel(ratio: ArrayLike) -> np.ndarray:
    with np.errstate(divide="ignore"):
        return 10 * np.log10(ratio)


def rate_bps(network: Network, sinr: ArrayLike) -> np.ndarray:
    """R = (τc − τp)/τc · B · log₂(1 + γ)."""
    return network.bps_per_nat * np.log1p(sinr)


def service_figures(rate_bps: np.ndarray, wanted_bps: np.ndarray) -> dict[str, float]:
    """The 5th-percentile rate, and the share of the UEs that get their wanted rate."""
    return {
        "percentile_5_rate_bps": float(np.percentile(rate_bps, 5)),
        "served_share": float(np.mean(rate_bps >= wanted_bps)),
    }


def load_of(network: Network, sent_w: np.ndarray) -> np.ndarray:
    """[M] the share of its budget that each AP sends."""
    with np.errstate(divide="ignore"):
        return np.divide(sent_w, network.ap_power_w, out=np.zeros_like(sent_w), where=sent_w > 0)


def _check_split(network: Network, data_power_w: np.ndarray) -> None:
    split, total_w = split_of(network), data_power_w.sum(axis=1, keepdims=True)
    is_off = abs(data_power_w - split * total_w) > _SPLIT_TOLERANCE * total_w
    is_off &= split.any(axis=1, keepdims=True)
    if is_off.any():
        ue, ap = np.argwhere(is_off)[0]
        raise InputError(
            f"data_power_w[{ue}, {ap}] is {data_power_w[ue, ap] / total_w[ue, 0]:.0%} of that UE's power, but the "
            f"centralised precoder {network.precoder} fixes its split over the APs, here at {split[ue, ap]:.0%}; "
            "choose one power for each UE, and spread it as `link_coefficients(network).unpack` does"
        )


def checked_powers(
    network: Network, data_power_w: ArrayLike, sensing_power_w: ArrayLike | None
) -> tuple[np.ndarray, np.ndarray]:
    """The two matrices in double precision, if they are finite, non-negative, zero off the links and rightly split."""
    if sensing_power_w is None:
        sensing_power_w = np.zeros(network.illuminates.shape)
    powers = []
    for name, given, mask in (
        ("data_power_w", data_power_w, "serves"),
        ("sensing_power_w", sensing_power_w, "illuminates"),
    ):
        power = typed(name, held(given), float)
        links = getattr(network, mask)
        if power.shape != links.shape:
            raise InputError(f"{name} has shape {list(power.shape)}, but the network needs {list(links.shape)}")
        refuse(name, power < 0, "is negative")
        refuse(name, (power > 0) & ~links, f"is above zero where `{mask}` has no link; {_OTHER_ROLES}")
        powers.append(power)
    if precoder_of(network).is_centralised:
        _check_split(network, powers[0])
    return powers[0], powers[1]


def check_budgets(metrics: Metrics) -> None:
    """Refuse powers that break a budget."""
    refuse("the power of AP ", metrics.ap_load > 1 + _BUDGET_TOLERANCE, "is over its budget")


class Scorer:
    """Scores any number of allocations of one network, from coefficients that are computed once."""

    def __init__(self, network: Network, sampling: tuple[int, int] = DEFAULT_SAMPLING) -> None:
        self.network = network
        self.coefficients = compiled_coefficients([network], Sampling(*sampling))

    @cached_property
    def coverage(self) -> Coverage:
        return coverage([self.network], self.coefficients)[0]

    @cached_property
    def covered(self) -> LinkCoefficients:
        """The coefficients without the coverage holes."""
        return self.coverage.reduced(self.coefficients)

    def received(self, data_power_w: np.ndarray, sensing_power_w: np.ndarray) -> Received:
        return Received(self.coefficients.each[0], data_power_w, sensing_power_w)

    def metrics(self, data_power_w: ArrayLike, sensing_power_w: ArrayLike | None = None) -> Metrics:
        data, sensing = checked_powers(self.network, data_power_w, sensing_power_w)
        received = self.received(data, sensing)
        load = load_of(self.network, sent_by_each((data, sensing)))
        sinr = received.sinr
        disturbance_w = received.disturbance * self.network.noise_w
        return Metrics(sinr, rate_bps(self.network, sinr), received.effective_sir, load, disturbance_w)

    def lowest_sir(self, metrics: Metrics) -> float:
        """Over the targets that can be seen."""
        return float(metrics.effective_sir[self.coverage.seen].min(initial=np.inf))

    def _left(self, goal: Goal, allocation: Allocation) -> tuple[LinkCoefficients, Goal, np.ndarray, np.ndarray]:
        """The coefficients, the goal and the two matrices of powers, without the coverage holes."""
        network, goal = goal.bound(self.network)
        c = replace(self.covered, demand=torch.from_numpy(demands([network])[..., self.coverage.served]))
        return c, goal, allocation.data_power_w[self.coverage.served], allocation.sensing_power_w[self.coverage.lit]

    def margins(self, goal: Goal, allocation: Allocation) -> dict[str, float]:
        """The least margin of each of the goal's constraints. A least rate in a coverage hole is missed."""
        if not goal.heeding([self.network]).is_constrained:
            return {}
        margins = least_margins(*self._left(goal, allocation))
        return margins | ({MIN_RATE: -math.inf} if len(starved_ues(self.network, goal, self.coverage.served)) else {})

    def utility(self, goal: Goal, allocation: Allocation) -> float:
        """Over the UEs that can be served, and the beams whose targets can be seen."""
        c, goal, data, sensing = self._left(goal, allocation)
        utility = goal.utility(c, _packed(c, data, sensing)).item()
        if math.isnan(utility):
            raise InputError(
                f"the utility of the goal {goal.name} is not a number at the powers of {allocation.policy}"
            )
        return utility

    def worth(self, goal: Goal, allocation: Allocation) -> float:
        """exp(utility), whose ratios are shares; zero if the floor or a constraint is missed."""
        lowest = self.lowest_sir(self.metrics(allocation.data_power_w, allocation.sensing_power_w))
        is_met = meets_floor(lowest, goal.sir_floor_db) and are_met(self.margins(goal, allocation))
        return math.exp(self.utility(goal, allocation)) if is_met else 0.0


def _packed(c: LinkCoefficients, *matrices: np.ndarray) -> torch.Tensor:
    return c.pack(*(torch.from_numpy(np.require(matrix, requirements="W"))[None] for matrix in matrices))


def evaluate(network: Network, data_power_w: ArrayLike, sensing_power_w: ArrayLike | None = None) -> Metrics:
    """SINR, rate and effective SIR at powers [K, M] and [L, M], in double precision."""
    return Scorer(checked_network(network)).metrics(data_power_w, sensing_power_w)
