"""A plan in a few sentences: who falls short, and where the fractional rule does better."""

from typing import Any

import numpy as np

from isacnet.detection.forecast import WATCHED
from isacnet.plans.contents import PlanContents
from isacnet.scoring.margins import are_met
from isacnet.support.text import counted, listed, weak_targets

# A lead of `fpc` counts from this ratio of rates, and from this difference of chances.
_BETTER_RATE, _BETTER_CHANCE = 1.02, 0.02


def _of_the_constraints(plan: PlanContents) -> list[str]:
    margins = plan.allocation.margins
    if plan.allocation.status == "constraints-unreachable":
        return ["No powers can give all UEs their least rates."]
    if missed := [name for name, margin in margins.items() if not are_met({name: margin})]:
        return [f"These constraints are missed: {', '.join(missed)}."]
    return [f"All constraints are met: {', '.join(margins)}."] if margins else []


def _of_the_ues(plan: PlanContents) -> str:
    rate_bps = plan.metrics.rate_bps
    short = [ue for ue in np.argsort(rate_bps, kind="stable") if rate_bps[ue] < plan.wanted_rate_bps[ue]]
    if not short:
        return "Every UE gets the rate that it wants."
    names = listed("UE", plan.network.ue_name, short)
    return f"Short of their wanted rate, the worst first: {len(short):,} of {counted(len(rate_bps), 'UE')}; {names}."


def _of_the_targets(plan: PlanContents, chances: np.ndarray) -> str:
    short = [target for target in np.argsort(chances, kind="stable") if chances[target] < WATCHED]
    if not short:
        return f"Every target is detected at least {WATCHED:.0%} of the time."
    names = weak_targets(plan.network.target_name, short, chances)
    return f"Detected under {WATCHED:.0%} of the time: {len(short):,} of {counted(len(chances), 'target')}; {names}."


def _of_the_rule(plan: PlanContents, fpc: PlanContents) -> str:
    rates: dict[str, Any] = {"the worst UE's rate": np.min, "the median rate": np.median, "the sum rate": np.sum}
    better = [what for what, of in rates.items() if of(fpc.metrics.rate_bps) > _BETTER_RATE * of(plan.metrics.rate_bps)]
    for name in [own for own in plan.forecasts if own in fpc.forecasts][:1]:
        if len(targets := np.flatnonzero(fpc.forecasts[name] > plan.forecasts[name] + _BETTER_CHANCE)):
            better.append(f"detecting {listed('target', plan.network.target_name, targets)}")
    if not better:
        return "The usual rule, fpc, does no better for the worst UE, the median, the sum or any target."
    return f"The usual rule, fpc, does better in {', '.join(better)}."


def verdict(plan: PlanContents) -> list[str]:
    """What a plan's page opens with."""
    sentences = [*_of_the_constraints(plan), _of_the_ues(plan)]
    sentences += [_of_the_targets(plan, chances) for chances in list(plan.forecasts.values())[:1]]
    return sentences + ([_of_the_rule(plan, plan.fpc)] if plan.fpc else [])
