"""A plan on one screen."""

import numpy as np

from isacnet.pages.tables import TextTable, plain, print_listed, print_table
from isacnet.plans.contents import PlanContents
from isacnet.plans.summary import needed_dwell, summary_table
from isacnet.support.text import label, percentage

_MOST_LINES = 16


def print_plan(plan: PlanContents) -> None:
    """Print what `isacnet allocate` shows."""
    # A city without forecasts is asked for to be quick, and FPC's column would take half as long again.
    print_table(summary_table(plan, beside_fpc=not plan.tiles or bool(plan.forecasts)))
    if plan.forecasts and plan.dwell_needed_s is not None:
        network = plan.network
        worst_first = np.argsort(next(iter(plan.forecasts.values())), kind="stable")
        rows = [
            [
                label("Target", network.target_name, i),
                *(percentage(chances[i]) for chances in plan.forecasts.values()),
                needed_dwell(plan.dwell_needed_s[i]),
            ]
            for i in sorted(worst_first[:_MOST_LINES])
        ]
        some = f", for the {_MOST_LINES} worst targets" if network.num_targets > _MOST_LINES else ""
        print_table(TextTable(f"Forecast chance of detection{some}", ["", *plan.forecasts, "Dwell for 95%"], rows))
    print_listed(plan.assumptions)
    for line in plan.moved[:_MOST_LINES]:
        print(plain(f"Roles: {line}"))
    if len(plan.moved) > _MOST_LINES:
        print(f"Roles: {len(plan.moved) - _MOST_LINES:,} more changes; --out lists them")
