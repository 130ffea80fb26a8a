"""The rounds of one network under constraints, until the powers that meet them are as good as the multipliers promise.

At multipliers μ, the highest U + Σ μ g bounds the utility of all powers that meet the constraints. The rounds' own
value, with what they still have in sight, estimates that.
"""

import math
from contextlib import nullcontext
from typing import Protocol

import numpy as np
import torch

from isacnet.compiled.rounds import ENDLESS
from isacnet.goals.constraints import FlatConstraints
from isacnet.goals.goal import Goal
from isacnet.goals.multipliers import moved
from isacnet.goals.outcome import Arguments
from isacnet.models.compiled import compiled_rounds
from isacnet.models.graph import build_graph
from isacnet.models.own import evaluating
from isacnet.models.resolve import Resolved
from isacnet.physics.coefficients import LinkCoefficients
from isacnet.policies.constrained.problem import Problem
from isacnet.policies.gnn.in_torch import within_reach
from isacnet.policies.search_result import SearchResult
from isacnet.support import sizes
from isacnet.support.progress import progress

_FIRST_CHECK, _CHECK_EVERY, _MOST_ROUNDS = 10, 3, 160
# Of the utility that may be left at the first check, and at most. It grows with the rounds, as they gain less.
_FIRST_TOLERANCE, _LAST_TOLERANCE = 1e-3, 4e-3
# With more than this many tolerances in sight, it is not worth meeting the least rates.
_WORTH_A_CHECK = 2
# Without any powers that meet the constraints by then, it is time to ask whether there are any.
_PATIENCE = 40
# Meeting the least rates exactly moves the SIRs a little, so the rounds aim this far above a floor.
_ABOVE_DB = 0.004


def _above_the_floor(goal: Goal) -> Goal:
    return goal if goal.sir_floor_db is None else goal.with_floor(min(goal.sir_floor_db + _ABOVE_DB, 100))


class Engine(Protocol):
    """The rounds, in kernels or in torch."""

    def advance(self, count: int) -> tuple[np.ndarray, float, float]:
        """After more rounds: the log shares [D, K + L], Σ μ g there, and the utility that is still in sight."""


class InKernels:
    """The multipliers move between the rounds, and come in as slopes."""

    def __init__(self, resolved: Resolved, problem: Problem) -> None:
        assert resolved.weights
        c, goal = problem.c, _above_the_floor(problem.goal)
        self._rounds = compiled_rounds(c, 0, goal, resolved.model.settings, resolved.weights, all_targets=True)
        self._goal_slopes = goal.flat_slopes(c)
        self._constraints = FlatConstraints(c, problem.least_log_sinr, problem.functions)
        self._exchange = np.zeros((2, sum(Arguments.widths(c.sizes))))
        self._run(0)

    def _run(self, count: int) -> None:
        exchange = self._exchange
        self._rounds.advance(count, ENDLESS, exchange)
        if self._goal_slopes:
            self._goal_slopes(exchange[:1], exchange[1:])
        else:
            exchange[1] = 0
        self._constraints.add_slopes(exchange[0], exchange[1])

    def advance(self, count: int) -> tuple[np.ndarray, float, float]:
        """See `Engine`."""
        for _ in range(count):
            self._run(1)
        now = self._constraints.multipliers
        assert now
        return self._rounds.log_shares[1], -now.weight @ now.shortfall, self._rounds.in_sight


class InTorch:
    """The model's own round moves the multipliers."""

    def __init__(self, resolved: Resolved, problem: Problem) -> None:
        self._model = resolved.model
        with evaluating(self._model):
            single = problem.c.to(dtype=torch.float32)
            terms = _above_the_floor(problem.goal).terms(single)
            self._graph = build_graph(single, terms, self._model.settings, all_targets=True)
            self._state = self._model.start(self._graph)

    def advance(self, count: int) -> tuple[np.ndarray, float, float]:
        """See `Engine`."""
        graph = self._graph
        with evaluating(self._model):
            for _ in range(count):
                self._state, links = self._model.round(graph, self._state)
            state = self._state
            constraints = graph.goal.constraints
            now = moved(state.multipliers, constraints.margins(constraints.outcome(graph.coefficients, state.now)))
            priced = -(now.weight * now.shortfall).sum()
            in_sight = within_reach(links, slack_alone=False)
        return state.log_share[0].numpy(force=True).astype(float), priced.item(), in_sight.item()


def engine_for(resolved: Resolved, problem: Problem) -> Engine:
    """Before the first round."""
    return (InTorch if resolved.weights is None else InKernels)(resolved, problem)


def search_under_constraints(
    resolved: Resolved, rounds: int | None, c: LinkCoefficients, goal: Goal, patient: bool
) -> SearchResult:
    """On one network: exactly `rounds` rounds, or by default until it settles. Unless `patient`, it may give up."""
    problem = Problem(c, goal)
    engine = engine_for(resolved, problem)
    if rounds:
        last, priced, in_sight = engine.advance(rounds)
        problem.offer(np.exp(last))
        found = problem.result(last, problem.utility(np.exp(last)) + priced + in_sight)
        found.rounds[0] = rounds
        return found

    checks = range(_FIRST_CHECK, _MOST_ROUNDS + 1, _CHECK_EVERY)
    outlook = math.inf
    with progress("Rounds", len(checks)) if c.num_aps > sizes.APS_WORTH_PROGRESS else nullcontext(int) as report:
        for done in checks:
            last, priced, in_sight = engine.advance(_CHECK_EVERY if done > _FIRST_CHECK else done)
            report()
            tolerance = min(_FIRST_TOLERANCE * math.sqrt(done / _FIRST_CHECK), _LAST_TOLERANCE)
            if in_sight < _WORTH_A_CHECK * tolerance or done >= _PATIENCE:
                share = np.exp(last)
                problem.offer(share)
                outlook = max(problem.utility(share) + priced, problem.best_utility) + in_sight
            gives_up = not patient and done >= _PATIENCE and problem.best is None
            if gives_up or outlook - problem.best_utility < tolerance:
                break
    found = problem.result(last, outlook, tolerance)
    found.rounds[0], found.gave_up[0] = done, gives_up
    return found
