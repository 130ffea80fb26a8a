"""A city's powers. Each tile is allocated as an ordinary network, and only its core's powers are kept."""

from collections import Counter
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from isacnet.goals.goal import Goal
from isacnet.policies.registry import POLICIES, checked_options
from isacnet.policies.spec import PolicySpec
from isacnet.scoring.allocation import Allocation
from isacnet.scoring.coverage import coverage
from isacnet.support.machine import without_autocast
from isacnet.tiles.layout import Layout, Powers, Tile
from isacnet.tiles.surroundings import Surroundings, usual_powers

# Rows, columns and values.
_Links = tuple[np.ndarray, np.ndarray, np.ndarray]


def why_not_in_tiles(spec: PolicySpec, goal: Goal) -> str | None:
    if "shrink" in spec.options:
        return "shrink goes by the mean gain of the whole network, which no tile knows"
    if goal.is_constrained:
        return "no tile can keep a least rate or a constraint, since its rates rest on an estimate of the far field"
    if spec.policy == "fpc":
        return None
    if spec.policy != "gnn":
        return f"tiles are for the policies gnn and fpc, not for {spec.name}"
    if not goal.is_sum_over_nodes:
        return f"tiles are for service and proportional-fair without an SIR floor; {goal} ties all UEs together"
    return None


@without_autocast()
def _core_powers(spec: PolicySpec, goal: Goal, device: str, tile: Tile) -> tuple[list[_Links], Allocation | None]:
    network, policy = tile.network(hold=False), POLICIES[str(spec.policy)]
    if not (network.serves.any() or network.illuminates.any()):
        return [], None
    c = policy.coefficients([network], device)
    (cover,), options = coverage([network], c), checked_options(str(spec.policy), spec.options)
    if cover.served.any():
        allocation = cover.restored(policy.function_itself()([network], cover.reduced(c), goal, options)[0])
    elif goal.needs_beams(c) or spec.policy == "fpc":
        # With nobody to disturb, the beams take all.
        beams = network.illuminates * cover.seen[:, None]
        allocation = Allocation(0.0 * network.serves, beams * network.ap_power_w / beams.sum(axis=0).clip(1))
    else:
        return [], None
    links = []
    for nodes, power in ((tile.ues, allocation.data_power_w), (tile.targets, allocation.sensing_power_w)):
        node, ap = np.nonzero(power * tile.core)
        links.append((nodes[node], tile.aps[ap], power[node, ap]))
    return links, Allocation(np.zeros(0), np.zeros(0), settled=allocation.settled, notes=allocation.notes)


def allocated(layout: Layout, spec: PolicySpec, goal: Goal, device: str) -> tuple[Powers, dict[str, Any]]:
    """Also the facts for the allocation."""
    if spec.policy == "fpc":
        prepare: Any = layout.bare
    else:
        around = Surroundings(layout, usual_powers(layout))
        prepare = lambda index: around.with_budgets_shared(around.tile(index))  # noqa: E731
    results = layout.run(prepare, partial(_core_powers, spec.portable(), goal, device), "Allocating tiles")
    powers = []
    for side, mask in enumerate((layout.serves, layout.illuminates)):
        node, ap, watts = map(np.concatenate, zip(*(links[side] for links, _ in results if links), strict=True))
        powers.append(sparse.csr_array((watts, (node, ap)), mask.shape))
    answers = [answer for _, answer in results if answer]
    # Notes of one kind differ only in their figures, which follow the colon.
    examples = {note.partition(":")[0]: note for answer in answers for note in answer.notes}
    counts = Counter(note.partition(":")[0] for answer in answers for note in answer.notes)
    notes = tuple(f"in {count} of {len(layout)} tiles, {examples[kind]}" for kind, count in counts.items())
    return (powers[0], powers[1]), {"settled": all(answer.settled for answer in answers), "notes": notes}
