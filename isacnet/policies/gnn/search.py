"""Running the rounds on a batch: each network stops as soon as it has settled."""

import math
from functools import cache

import torch
from torch import Tensor

from isacnet.physics.coefficients import LinkCoefficients
from isacnet.physics.goal import Goal
from isacnet.policies.gnn.edges import EdgeList
from isacnet.policies.gnn.graph import build_graph
from isacnet.policies.gnn.model import PowerGNN
from isacnet.policies.gnn.progress import NOTHING
from isacnet.policies.gnn.runtime import engine
from isacnet.policies.last_step import Found
from isacnet.progress import progress

# The most rounds. Where the last step's linear programs are quick and can take over, it pays to stop early.
_FEW_ROUNDS, _MANY_ROUNDS, _MOST_UES_FOR_FEW = 32, 64, 40
# What a fixed number of rounds may leave in sight, of the utility, and count as settled.
_FIXED_TOLERANCE = 0.04
_ROUNDS_BETWEEN_REPORTS = 4
_FIELDS = ("best", "best_utility", "state.log_share", "outlook", "settled")


@cache
def _tolerance(max_min: bool, most: int) -> Tensor:
    """How much utility may be left in sight after 0, 1, … `most` rounds.

    It grows, since what has not settled gains less from each round. Smooth goals have flat ridges, along which the
    optimality conditions see nothing to gain, so they take more rounds before they may stop.
    """
    done = torch.arange(most + 1, dtype=torch.float32)
    fewest, after_eight = (4, 0.0025) if max_min else (9, 0.0015)
    return (after_eight * (done / 8) ** 1.5).clamp_max(0.012).masked_fill(done < fewest, -math.inf)


def run_rounds(model: PowerGNN, rounds: int | None, c: LinkCoefficients, goal: Goal, runtime: bool = True) -> Found:
    """Exactly `rounds` rounds, or by default until each network settles."""
    graph = build_graph(c, goal.batch(c.signal), model.settings)
    running, sparse = engine(model, graph, runtime), isinstance(graph.ue_ap, EdgeList)
    quick_fallback = goal.sir_floor_db is not None and c.num_ues <= _MOST_UES_FOR_FEW
    most = rounds or (_FEW_ROUNDS if quick_fallback else _MANY_ROUNDS)
    tolerance = torch.full((most + 1,), -math.inf) if rounds else _tolerance(goal.is_max_min, most)

    if sparse:
        with progress("Rounds", most) as advance:
            for done in range(0, most, _ROUNDS_BETWEEN_REPORTS):
                running.advance(count := min(_ROUNDS_BETWEEN_REPORTS, most - done), len(c), tolerance)
                advance(count)
                if running.get("settled").all():
                    break
        results = [running.get(name) for name in _FIELDS]
    else:
        # Those that have settled leave the batch, whenever they make up a third of it.
        running.advance(most, math.ceil(len(c) / 3), tolerance)
        results, pending = [running.get(name) for name in _FIELDS], torch.arange(len(c), device=c.ap.device)
        while len(c) > 1 and len(left := torch.nonzero(running.get("settled").flatten() == 0).flatten()):
            done = int(running.get("rounds")[left[0]])
            if done == most:
                break
            running.keep(left)
            running.advance(most - done, math.ceil(len(left) / 3), tolerance)
            pending = pending[left]
            for result, name in zip(results, _FIELDS, strict=True):
                result[pending] = running.get(name)

    best, utility, last, outlook, settled = results
    utility = utility.flatten().masked_fill(utility.flatten() == NOTHING, -math.inf)
    settled = (outlook.flatten() - utility < _FIXED_TOLERANCE) if rounds else settled.flatten() == 1
    return Found(best, utility, last, outlook.flatten(), settled)
