"""Running a model on a batch, by the kernels or in torch. Each network stops as soon as it has settled."""

import math
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext

import numpy as np
import torch
from torch import nn

from isacnet.goals.goal import Goal
from isacnet.kernels import local_gnn
from isacnet.kernels.bound import Proof
from isacnet.kernels.perceptron import Perceptrons
from isacnet.models.base import RoundsModel
from isacnet.models.compiled import compiled_graph, for_kernels
from isacnet.models.graph import build_graph
from isacnet.models.local_gnn import ROUNDS, LocalGNN, check_is_service
from isacnet.models.own import evaluating, proposal
from isacnet.models.power_gnn import PowerGNN
from isacnet.physics.coefficients import LinkCoefficients
from isacnet.policies.gnn.compiled import CompiledRounds
from isacnet.policies.gnn.ledger import search_in_torch
from isacnet.policies.gnn.stopping import PATIENCE, Stopping
from isacnet.policies.search_result import SearchResult
from isacnet.support import sizes
from isacnet.support.machine import side_by_side
from isacnet.support.progress import progress


def _is_large(c: LinkCoefficients) -> bool:
    return c.num_aps > sizes.APS_WORTH_PROGRESS


def _progress(c: LinkCoefficients, stop: Stopping) -> AbstractContextManager[Callable[[], None]]:
    return progress("Rounds", stop.most) if _is_large(c) else nullcontext(lambda: None)


def _search_by_kernels(
    c: LinkCoefficients, goal: Goal, model: PowerGNN, weights: Perceptrons, stop: Stopping, all_targets: bool
) -> SearchResult:
    found = SearchResult.blank(*c.sizes.by_link, stop.proves)
    leg = 1 if _is_large(c) else PATIENCE

    def search(row: int) -> None:
        running = CompiledRounds(c, row, goal, model.settings, weights, all_targets)
        proof = Proof.sized(*c.sizes[1:]) if stop.proves else None
        rounds = 0
        with _progress(c, stop) as report:
            while True:
                running.advance(min(leg, stop.most - rounds), stop.tolerance, proof)
                report()
                _, shortfall, best_utility, outlook, bound, _, _, rounds, settled = running.state.ledger.item()
                if settled or stop.ends(rounds, best_utility, shortfall):
                    break
        found.bound[row] = bound
        best, last = running.state.log_shares
        stop.record(found, row, best, last, best_utility, outlook, settled, rounds)

    side_by_side(search, len(c))
    return found


@torch.inference_mode()
def _last_round_in_torch(model: RoundsModel, c: LinkCoefficients, goal: Goal, rounds: int) -> np.ndarray:
    single = c.to(dtype=torch.float32)
    return model.log_shares(single, goal.terms(single), rounds).numpy(force=True)


def local_shares(model: LocalGNN, rounds: int | None, c: LinkCoefficients, goal: Goal, runtime: bool) -> np.ndarray:
    """[B, D, K + L] each link's share of its AP's budget after the last round."""
    check_is_service(goal.is_service)
    weights = for_kernels(model, c, goal, runtime)
    if weights is None:
        return np.exp(_last_round_in_torch(model, c, goal, rounds or ROUNDS))
    share = np.zeros(c.sizes.by_link)

    def run(row: int) -> None:
        graph, terms = compiled_graph(c, row, goal, model.settings, weights, all_targets=True)
        local_gnn.last_round(c.each[row], graph, terms, weights, rounds or ROUNDS, share[row])

    side_by_side(run, len(share))
    return share


def _last_round(
    model: PowerGNN, c: LinkCoefficients, goal: Goal, rounds: int, weights: Perceptrons | None
) -> np.ndarray:
    if weights is None:
        return _last_round_in_torch(model, c, goal, rounds)
    log_share = np.empty(c.sizes.by_link)

    def run(row: int) -> None:
        running = CompiledRounds(c, row, goal, model.settings, weights)
        running.advance(rounds)
        log_share[row] = running.log_share

    side_by_side(run, len(c))
    return log_share


@torch.inference_mode()
def _run_once(model: nn.Module, c: LinkCoefficients, goal: Goal) -> np.ndarray:
    # A module may keep what it is given, and what was made in inference mode would spoil its further training.
    with evaluating(model):
        single = c.to(dtype=torch.float32)
        single = single.select(torch.arange(len(c))) if single.gain.is_inference() else single
        return proposal(model, single, goal, goal.terms(single)).numpy(force=True)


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
        share = local_shares(model, rounds, c, goal, runtime)
        return SearchResult.at(c, goal, np.log(share, out=np.full(share.shape, -math.inf), where=share > 0))
    if not isinstance(model, PowerGNN):
        return SearchResult.at(c, goal, _run_once(model, c, goal))
    weights = for_kernels(model, c, goal, runtime)
    if c.is_uncertain:
        # To pick the best round, or to stop, by the believed utility would be to trust the belief again.
        return SearchResult.at(c, goal, _last_round(model, c, goal, rounds or model.usual_rounds, weights))
    stop = Stopping.of(goal, c.num_ues, rounds, patient)

    def run(part: LinkCoefficients, all_targets: bool) -> SearchResult:
        if weights is not None:
            return _search_by_kernels(part, goal, model, weights, stop, all_targets)
        with torch.inference_mode(), _progress(part, stop) as report:
            single = part.to(dtype=torch.float32)
            graph = build_graph(single, goal.terms(single), model.settings, all_targets=all_targets)
            return search_in_torch(graph, model, stop, part.each, report)

    may_widen = not rounds and goal.sir_floor_db is not None and c.num_targets > model.settings.target_neighbours
    found = run(c, may_widen and patient)
    if may_widen and not patient:
        for row in (~found.settled).nonzero()[0].tolist():
            found.take_over(row, run(c.select(slice(row, row + 1)), True))
    return found
