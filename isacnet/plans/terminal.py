"""A plan on one screen."""

import numpy as np

from isacnet.pages.tables import TextTable, plain, print_table
from isacnet.plans.contents import Plan
from isacnet.text import label

_MOST_LINES = 16


def print_plan(plan: Plan) -> None:
    header, *rows = plan.summary()
    print_table(TextTable(plan.title, header, rows))
    if plan.forecasts:
        network, worst_first = plan.network, np.argsort(next(iter(plan.forecasts.values())), kind="stable")
        rows = [
            [label("Target", network.target_name, i), *(f"{chances[i]:.0%}" for chances in plan.forecasts.values())]
            for i in sorted(worst_first[:_MOST_LINES])
        ]
        some = f", for the {_MOST_LINES} worst targets" * (network.num_targets > _MOST_LINES)
        print_table(TextTable(f"Forecast chance of detection{some}", ["", *plan.forecasts], rows))
    hidden = len(plan.moved) - _MOST_LINES
    for line in [*plan.moved[:_MOST_LINES], *[f"{hidden} more changes; --out lists them"] * (hidden > 0)]:
        print(plain(f"Roles: {line}"))
