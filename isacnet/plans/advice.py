"""Advice on what looks wrong in a plan."""

import numpy as np

from isacnet.physics.network import Network
from isacnet.plans.contents import PlanContents
from isacnet.scoring.allocation import Allocation
from isacnet.support.text import counted, listed, weak_targets

_POOR_CHANCE = 0.5
_OUT_OF_RANGE_SINR = 1e-4
# The worst UE holds everyone back if its rate is under this share of what the typical UE gets from the simplest rule.
_HELD_BACK = 0.02
_STARVED_BPS, _MANY_SHORT = 1e5, 0.25


def detection_advice(
    network: Network, allocation: Allocation, chances: dict[str, np.ndarray], roles_for_detection: bool
) -> list[str]:
    """Name the targets that would mostly be missed, and what might help."""
    if not chances:
        return []
    detector, values = next(iter(chances.items()))
    poor = [i for i in np.argsort(values) if values[i] < _POOR_CHANCE and i not in allocation.unseen_targets]
    if not poor:
        return []
    if network.num_antennas == 1:
        advice = "one antenna can neither aim a beam nor tell echoes apart, so try more antennas at each AP"
    else:
        power = "a higher --sensing-weight" if allocation.goal and allocation.goal.sensing_weight else "--goal watch"
        advice = f"try {power} and {'more APs near them' if roles_for_detection else '--choose-roles --detection 0.9'}"
    names = weak_targets(network.target_name, poor, values)
    return [f"{counted(len(poor), 'target')} would mostly be missed by {detector}: {names}; {advice}"]


def _too_little(plan: PlanContents) -> str | None:
    network = plan.network
    rate_bps = plan.metrics.rate_bps
    short = rate_bps < plan.wanted_rate_bps
    starved = [i for i in np.argsort(rate_bps, kind="stable") if short[i] and rate_bps[i] < _STARVED_BPS]
    if not starved and not (plan.wanted_by.puts_wanted_rates_first and short.mean() > _MANY_SHORT):
        return None
    note = f"the wanted rate is not reached by {short.sum():,} of {counted(network.num_ues, 'UE')}"
    if not starved:
        return note
    names = listed("UE", network.ue_name, starved)
    return f"{note}, and next to no rate, under {_STARVED_BPS / 1e6:g} Mb/s, goes to {len(starved):,} of them: {names}"


def rate_advice(plan: PlanContents, by_rule: np.ndarray, random_ues: bool) -> list[str]:
    """`by_rule` are the SINRs under the simplest rule."""
    network = plan.network
    allocation = plan.allocation
    metrics = plan.metrics
    served = ~np.isin(np.arange(network.num_ues), allocation.unserved_ues)
    notes = []
    worst = metrics.sinr[served].min()
    typical = np.log1p(np.median(by_rule[served]))
    if (
        allocation.goal
        and allocation.goal.fairness == 1
        and np.log1p(np.median(metrics.sinr[served])) < _HELD_BACK * typical
    ):
        weakest_first = [i for i in np.argsort(by_rule) if served[i]]
        weak = [i for i in weakest_first if by_rule[i] <= worst] or weakest_first[:1]
        notes.append(
            f"max-min holds every UE down to {metrics.rate_bps[served].min() / 1e6:.2g} Mb/s for the sake of "
            f"{listed('UE', network.ue_name, weak)}, which the APs barely reach; --goal service serves the others well"
        )
    if note := _too_little(plan):
        notes.append(note)
    if random_ues and metrics.sinr.min() < _OUT_OF_RANGE_SINR and by_rule.min() < _OUT_OF_RANGE_SINR:
        notes.append(
            "some random UEs are far out of range; crop with --near and --radius-m, or keep them near the APs with "
            "--set scenario.reach_m=200 or scenario.ue_cluster_radius_m=100"
        )
    return notes


def status_advice(allocation: Allocation) -> list[str]:
    """The allocation's own notes, a missed floor and solver failures."""
    notes = list(allocation.notes)
    if allocation.status == "floor-missed":
        notes.append("a target is under the floor")
    if failures := allocation.solver_failures:
        notes.append(f"a solver failed {counted(failures, 'time')}, so these may not be the best powers")
    return notes
