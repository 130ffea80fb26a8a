"""Running the rounds on a batch: each network stops as soon as it has settled."""

import math
from contextlib import nullcontext
from functools import cache

import numpy as np
import torch
from torch import Tensor, nn

from isacnet.goals.goal import Goal
from isacnet.models.graph import Graph, build_graph, local_graph
from isacnet.models.local_gnn import ROUNDS, LocalGNN
from isacnet.models.own import evaluating, proposal
from isacnet.models.power_gnn import PowerGNN
from isacnet.physics.coefficients import LinkCoefficients
from isacnet.physics.formulas import NEPER_PER_DB
from isacnet.policies.gnn.ledger import NOTHING
from isacnet.policies.gnn.runtime import Engine, engine, local_answer
from isacnet.policies.search_result import UNSETTLED, SearchResult
from isacnet.support import sizes
from isacnet.support.progress import progress

_FEW_ROUNDS, _MANY_ROUNDS = 48, 64
# A floor looks hopeless if no round has met it after this many, and some log SIR is still this far short.
_PATIENCE, _HOPELESS = 16, 0.1
# The part of a batch that must have settled before it is worth taking them out.
_QUORUM = 0.3
_FEWEST_FOR_FUNCTIONS, _TOLERANCE_FOR_FUNCTIONS = 16, 1e-3
_FIELDS = ("best", "best_utility", "state.log_share", "outlook", "settled", "rounds")


@cache
def _tolerance(form: str, max_min: bool, most: int) -> np.ndarray:
    """How much utility may be left in sight after 0, 1, … `most` rounds.

    It grows, since what has not settled gains less from each round. Smooth goals have flat ridges, along which the
    optimality conditions see nothing to gain, so they take more rounds before they may stop. A function's may be
    flatter still, so its tolerance hardly grows, and the last step takes what is left.
    """
    done = np.arange(most + 1, dtype=np.float32)
    fewest, after_eight = (4, 0.004) if max_min else (9, 0.002)
    tolerance = np.minimum(after_eight * (done / 8) ** 1.5, 0.02)
    tolerance[most] = UNSETTLED
    if form == "function":
        fewest = _FEWEST_FOR_FUNCTIONS
        tolerance = _TOLERANCE_FOR_FUNCTIONS * done / _FEWEST_FOR_FUNCTIONS
    tolerance[:fewest] = -np.inf
    return tolerance


def _hopeless(running: Engine, goal: Goal) -> np.ndarray:
    if goal.sir_floor_db is None:
        return np.zeros(len(running.get("rounds")), bool)
    short = (running.get("state.now.log_sir") < goal.sir_floor_db * NEPER_PER_DB - _HOPELESS).any((1, 2))
    return short & (running.get("best_utility").ravel() == NOTHING)


def search_on(
    graph: Graph, model: PowerGNN, goal: Goal, rounds: int | None = None, patient: bool = True, runtime: bool = True
) -> tuple[SearchResult, int]:
    """Also the number of rounds that the slowest network took."""
    c = graph.coefficients
    quick_fallback = goal.sir_floor_db is not None and c.num_ues <= sizes.UES_FOR_FEW_ROUNDS
    most = rounds or (_FEW_ROUNDS if quick_fallback else _MANY_ROUNDS)
    tolerance = np.full(most + 1, -np.inf, np.float32) if rounds else _tolerance(goal.form, goal.is_max_min, most)
    running = engine(model, graph, runtime)
    leg = 1 if graph.is_sparse else _PATIENCE
    results = dict[str, np.ndarray]()
    pending = np.arange(len(c))
    done = 0

    with progress("Rounds", most) if graph.is_sparse else nullcontext(lambda: None) as report:
        while True:
            running.advance(min(leg - done % leg, most - done), math.ceil(_QUORUM * len(pending)), tolerance)
            for name in _FIELDS:
                if name in results:
                    results[name][pending] = running.get(name)
                else:
                    results[name] = running.get(name)
            over = running.get("settled").ravel() == 1
            done = int(running.get("rounds")[0])
            report()
            if done == _PATIENCE and not (patient or rounds):
                over |= _hopeless(running, goal)
            if done == most or over.all():
                break
            if over.any() and not graph.is_sparse:
                running.keep(~over)
                pending = pending[~over]

    best, utility, last, outlook, settled, taken = results.values()
    utility = np.where(utility == NOTHING, -np.inf, utility).ravel()
    outlook = outlook.ravel()
    settled = outlook - utility < UNSETTLED if rounds else settled.ravel() == 1
    return SearchResult(best, utility, last, outlook, settled, gave_up=~settled & (taken < most)), done


def run_locally(model: LocalGNN, rounds: int | None, c: LinkCoefficients, goal: Goal, runtime: bool = True) -> Tensor:
    """The log shares after the last round."""
    return local_answer(model, local_graph(c, goal.terms(c), model.settings), rounds or ROUNDS, runtime)


def _run_once(model: nn.Module, c: LinkCoefficients, goal: Goal) -> SearchResult:
    with evaluating(model):
        # A module may keep what it is given, and what was made in inference mode would spoil its further training.
        c = c.select(torch.arange(len(c))) if c.gain.is_inference() else c
        return SearchResult.at(c, goal, proposal(model, c, goal, goal.terms(c)))


def run_rounds(
    model: nn.Module,
    rounds: int | None,
    c: LinkCoefficients,
    goal: Goal,
    patient: bool = True,
    runtime: bool = True,
) -> SearchResult:
    """Exactly `rounds` rounds, or by default until each network settles. Unless `patient`, it may also give up.
    A user's model answers in one pass.

    A target can be drowned by strong transmitters far away, which do not hear its price and so never yield. Networks
    that do not settle under a floor therefore run again with all targets heard, and a patient search starts so.
    """
    if isinstance(model, LocalGNN):
        return SearchResult.at(c, goal, run_locally(model, rounds, c, goal, runtime))
    if not isinstance(model, PowerGNN):
        return _run_once(model, c, goal)
    if c.is_uncertain:
        # To pick the best round, or to stop, by the believed utility would be to trust the belief again.
        return SearchResult.at(c, goal, model.log_shares(c, goal.terms(c), rounds or model.usual_rounds))

    def run(part: LinkCoefficients, all_targets: bool) -> SearchResult:
        graph = build_graph(part, goal.terms(part), model.settings, all_targets=all_targets)
        return search_on(graph, model, goal, rounds, patient, runtime)[0]

    may_widen = not rounds and goal.sir_floor_db is not None and c.num_targets > model.settings.target_neighbours
    found = run(c, may_widen and patient)
    if may_widen and not patient:
        for row in (~found.settled).nonzero()[0].tolist():
            found.take_over(row, run(c.select(slice(row, row + 1)), True))
    return found
