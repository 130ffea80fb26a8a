"""A plan on one screen."""

import numpy as np

from isacnet.pages.tables import TextTable, plain, print_table
from isacnet.plans.contents import Contents
from isacnet.text import label

_MOST_LINES = 16


def print_plan(plan: Contents) -> None:
    header, *rows = plan.summary()
    print_table(TextTable(plan.title, header, rows))
    if plan.forecasts:
        network, worst_first = plan.network, np.argsort(next(iter(plan.forecasts.values())), kind="stable")
        rows = [
            [label("Target", network.target_name, i), *(f"{chances[i]:.0%}" for chances in plan.forecasts.values())]
            for i in sorted(worst_first[:_MOST_LINES])
        ]
        some = f", for the {_MOST_LINES} worst targets" if network.num_targets > _MOST_LINES else ""
        print_table(TextTable(f"Forecast chance of detection{some}", ["", *plan.forecasts], rows))
    for line in plan.moved[:_MOST_LINES]:
        print(plain(f"Roles: {line}"))
    if len(plan.moved) > _MOST_LINES:
        print(f"Roles: {len(plan.moved) - _MOST_LINES:,} more changes; --out lists them")
