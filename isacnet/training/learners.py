"""What training needs from a model: for our two kinds of round, and for a user's module."""

import math
from typing import Any, Protocol

import numpy as np
import torch
from torch import Tensor, nn

from isacnet.config import Model, Training
from isacnet.models.graph import Graph, LocalGraph, build_graph, local_graph
from isacnet.models.kinds import LOCAL, OWN, ROUNDS, Kind, kind_of
from isacnet.models.local_gnn import LocalGNN
from isacnet.models.own import evaluating, proposal
from isacnet.models.power_gnn import PowerGNN
from isacnet.models.state import State, measure_at
from isacnet.physics.formulas import Measurement
from isacnet.training.gradients import CapGradient, EqualSay
from isacnet.training.problems import Problem
from isacnet.training.reports import Reporters

_VALIDATION_ROUNDS, _VALIDATION_REPORTS = 24, 8


class Learner(Protocol):
    """Runs a model on a problem, and gives what its powers truly achieve."""

    limits_gradients: bool
    """It limits each network's gradient itself, so that none needs clipping."""

    def rollout(self, problem: Problem, settings: Training, rng: np.random.Generator) -> list[Measurement]:
        """The powers to train on, with their gradients. Later ones count for more."""

    def candidates(self, problem: Problem) -> list[Measurement]:
        """The powers of which validation scores the best."""


def _narrowed(settings: Model, share: float) -> Model:
    """Fewer neighbours on a small network teach what it is like to hear only part of a large one."""
    names = ("ue_neighbours", "target_neighbours", "pilot_neighbours")
    return settings.model_copy(update={name: math.ceil(getattr(settings, name) * share) for name in names})


def _on_truth(problem: Problem, graph: LocalGraph, log_share: Tensor) -> Measurement:
    return measure_at(problem.scored_on, log_share, graph.budget_w)


class _Unrolled(nn.Module):
    """Rounds as one call, so that torch can lend them other weights."""

    def __init__(self, model: PowerGNN, problem: Problem, graph: Graph) -> None:
        super().__init__()
        self.model = model
        self.problem = problem
        self.graph = graph

    def truly(self, state: State) -> Measurement:
        return state.now if self.problem.truth is None else _on_truth(self.problem, self.graph, state.log_share)

    def forward(self, state: State, count: int, reporters: Reporters | None = None) -> list[State]:
        """The state after each round. With `reporters` the loop is closed: each round starts from a report."""
        states = []
        for _ in range(count):
            if reporters:
                state = self.model.hear(state, reporters.report(self.truly(state)))
            state = self.model.step(self.graph, state, CapGradient.apply if torch.is_grad_enabled() else None)
            states.append(state)
        return states


class RoundsLearner:
    """Trains on the later ones of a random number of rounds."""

    limits_gradients = True

    def __init__(self, model: PowerGNN) -> None:
        self.model = model

    def _unrolled(self, problem: Problem, neighbours: Model) -> tuple[_Unrolled, State]:
        graph = build_graph(problem.coefficients, problem.terms, neighbours)
        return _Unrolled(self.model, problem, graph), self.model.start(graph)

    def rollout(self, problem: Problem, settings: Training, rng: np.random.Generator) -> list[Measurement]:
        unrolled, state = self._unrolled(problem, _narrowed(self.model.settings, problem.family.neighbour_share))
        count = int(rng.integers(settings.rounds[0], settings.rounds[1] + 1))
        head_start = 0
        if rng.random() < settings.head_start_share:
            head_start = int(rng.integers(1, settings.head_start_rounds + 1))
        reporters = None
        with torch.no_grad():
            if settings.closed_loop_share and rng.random() < settings.closed_loop_share:
                reporters = Reporters(problem.coefficients, settings.report_error_db, rng)
                state = unrolled(state, self.model.usual_rounds)[-1]
            # Rounds without gradients first, now and then, keep the model improving far beyond its training depth.
            if head_start:
                state = unrolled(state, head_start, reporters)[-1]

        names, weights = zip(*unrolled.named_parameters(), strict=True)
        lent = dict(zip(names, EqualSay.apply(len(problem.coefficients), *weights), strict=True))
        states = torch.func.functional_call(unrolled, lent, (state, count, reporters), tie_weights=False)
        return [unrolled.truly(state) for state in states[count // 3 :]]

    def candidates(self, problem: Problem) -> list[Measurement]:
        """Where the gains are uncertain, nothing tells which round is best, and the last is the answer."""
        unrolled, state = self._unrolled(problem, self.model.settings)
        if problem.truth is None:
            return [own.now for own in unrolled(state, _VALIDATION_ROUNDS)]
        return [unrolled.truly(unrolled(state, self.model.usual_rounds)[-1])]

    def after_reports(self, problem: Problem) -> Measurement:
        """What the closed loop has reached after a few reports with no error."""
        unrolled, state = self._unrolled(problem, self.model.settings)
        state = unrolled(state, self.model.usual_rounds)[-1]
        reporters = Reporters(problem.coefficients, 0, np.random.default_rng(0))
        return unrolled.truly(unrolled(state, _VALIDATION_REPORTS, reporters)[-1])


class LocalLearner:
    """Only the last round is ever used, so only it is trained on."""

    limits_gradients = False

    def __init__(self, model: LocalGNN) -> None:
        self.model = model

    def _answer(self, problem: Problem, settings: Model) -> list[Measurement]:
        graph = local_graph(problem.coefficients, problem.terms, settings)
        now = _on_truth(problem, graph, self.model.last_round(graph, self.model.rounds_for(problem.goal)))
        # The floor is left to the last step.
        return [now._replace(log_sir=now.log_sir[..., :0])]

    def rollout(self, problem: Problem, settings: Training, rng: np.random.Generator) -> list[Measurement]:
        return self._answer(problem, _narrowed(self.model.settings, problem.family.neighbour_share))

    def candidates(self, problem: Problem) -> list[Measurement]:
        return self._answer(problem, self.model.settings)


class OwnLearner:
    """A user's module answers in one pass."""

    limits_gradients = False

    def __init__(self, model: nn.Module) -> None:
        self.model = model

    def _answer(self, problem: Problem) -> list[Measurement]:
        c = problem.coefficients
        return [measure_at(problem.scored_on, proposal(self.model, c, problem.goal, problem.terms), c.budget_w)]

    def rollout(self, problem: Problem, settings: Training, rng: np.random.Generator) -> list[Measurement]:
        # Dropout then depends on the step alone, so that resuming is exact.
        with torch.random.fork_rng(devices=[]):
            torch.manual_seed(int(rng.integers(2**62)))
            return self._answer(problem)

    def candidates(self, problem: Problem) -> list[Measurement]:
        with evaluating(self.model):
            return self._answer(problem)


def learner_for(model: nn.Module) -> Learner:
    """The learner that suits a model."""
    learners: dict[Kind, Any] = {ROUNDS: RoundsLearner, LOCAL: LocalLearner, OWN: OwnLearner}
    return learners[kind_of(model)](model)
