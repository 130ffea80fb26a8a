"""What training needs from a model: for our two kinds of round, and for a user's module."""

import math
from functools import partial
from typing import Any, Protocol

import numpy as np
import torch
from torch import nn

from isacnet.config import Model, Training
from isacnet.models.graph import Graph, build_graph, local_graph
from isacnet.models.local_gnn import LocalGNN
from isacnet.models.own import evaluating, proposal
from isacnet.models.power_gnn import PowerGNN, rounds
from isacnet.models.state import State, measure_at, read
from isacnet.physics.formulas import Measurement
from isacnet.training.gradients import CapGradient, EqualSay
from isacnet.training.problems import Problem

_VALIDATION_ROUNDS = 24


class Learner(Protocol):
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


class _Unrolled(nn.Module):
    """Rounds as one call, so that torch can lend them other weights."""

    def __init__(self, model: PowerGNN) -> None:
        super().__init__()
        self.model = model

    def forward(self, graph: Graph, state: State, count: int) -> list[State]:
        return list(rounds(partial(self.model.step, graph, hook=CapGradient.apply), state, count))


class RoundsLearner:
    limits_gradients = True

    def __init__(self, model: PowerGNN) -> None:
        self.model = model

    def rollout(self, problem: Problem, settings: Training, rng: np.random.Generator) -> list[Measurement]:
        model = self.model
        neighbours = _narrowed(model.settings, problem.family.neighbour_share)
        graph = build_graph(problem.coefficients, problem.terms, neighbours)
        state = model.start(graph)
        count = int(rng.integers(settings.rounds[0], settings.rounds[1] + 1))
        # Rounds without gradients first, now and then, keep the model improving far beyond its training depth.
        if rng.random() < settings.head_start_share:
            head_start = int(rng.integers(1, settings.head_start_rounds + 1))
            with torch.no_grad():
                *_, state = rounds(partial(model.step, graph), state, head_start)

        unrolled = _Unrolled(model)
        names, weights = zip(*unrolled.named_parameters(), strict=True)
        lent = dict(zip(names, EqualSay.apply(len(problem.coefficients), *weights), strict=True))
        states = torch.func.functional_call(unrolled, lent, (graph, state, count), tie_weights=False)
        return [state.now for state in states[count // 3 :]]

    def candidates(self, problem: Problem) -> list[Measurement]:
        graph = build_graph(problem.coefficients, problem.terms, self.model.settings)
        states = rounds(partial(self.model.step, graph), self.model.start(graph), _VALIDATION_ROUNDS)
        return [state.now for state in states]


class LocalLearner:
    """Only the last round is ever used, so only it is trained on."""

    limits_gradients = False

    def __init__(self, model: LocalGNN) -> None:
        self.model = model

    def _answer(self, problem: Problem, settings: Model) -> list[Measurement]:
        graph = local_graph(problem.coefficients, problem.terms, settings)
        now = read(graph, self.model.last_round(graph))
        # The floor is left to the last step.
        return [now._replace(log_sir=now.log_sir[..., :0])]

    def rollout(self, problem: Problem, settings: Training, rng: np.random.Generator) -> list[Measurement]:
        return self._answer(problem, _narrowed(self.model.settings, problem.family.neighbour_share))

    def candidates(self, problem: Problem) -> list[Measurement]:
        return self._answer(problem, self.model.settings)


class OwnLearner:
    limits_gradients = False

    def __init__(self, model: nn.Module) -> None:
        self.model = model

    def _answer(self, problem: Problem) -> list[Measurement]:
        c = problem.coefficients
        return [measure_at(c, proposal(self.model, c, problem.goal, problem.terms), c.budget_w)]

    def rollout(self, problem: Problem, settings: Training, rng: np.random.Generator) -> list[Measurement]:
        # Dropout then depends on the step alone, so that resuming is exact.
        with torch.random.fork_rng(devices=[]):
            torch.manual_seed(int(rng.integers(2**62)))
            return self._answer(problem)

    def candidates(self, problem: Problem) -> list[Measurement]:
        with evaluating(self.model):
            return self._answer(problem)


def learner_for(model: nn.Module) -> Learner:
    kinds: dict[type, Any] = {PowerGNN: RoundsLearner, LocalGNN: LocalLearner, nn.Module: OwnLearner}
    return next(learner for kind, learner in kinds.items() if isinstance(model, kind))(model)
