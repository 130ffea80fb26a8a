"""What the trainer needs from a model: for our two kinds of round, and for a user's module."""

import math
from functools import partial
from typing import Any, Protocol

import numpy as np
import torch

from isacnet.config import Model, Training
from isacnet.models.graph import build_graph, local_graph
from isacnet.models.local_gnn import LocalGNN
from isacnet.models.power_gnn import PowerGNN, rounds
from isacnet.models.state import Reading, State, read
from isacnet.training.drops import Batch
from isacnet.training.gradients import CapGradient, EqualSay

_VALIDATION_ROUNDS = 24


class Learner(Protocol):
    model: Any

    def rollout(self, batch: Batch, settings: Training, rng: np.random.Generator) -> list[Reading]:
        """The powers to train on, with their gradients. Later ones count for more."""

    def candidates(self, batch: Batch) -> list[Reading]:
        """The powers of which validation scores the best."""


def _narrowed(settings: Model, share: float) -> Model:
    """Fewer neighbours on a small network teach what it is like to hear only part of a large one."""
    names = ("ue_neighbours", "target_neighbours", "pilot_neighbours")
    return settings.model_copy(update={name: math.ceil(getattr(settings, name) * share) for name in names})


class RoundsLearner:
    def __init__(self, model: PowerGNN) -> None:
        self.model: Any = model

    def rollout(self, batch: Batch, settings: Training, rng: np.random.Generator) -> list[Reading]:
        model = self.model
        graph = build_graph(batch.coefficients, batch.goal, _narrowed(model.settings, batch.family.neighbour_share))
        state = model.start(graph)
        count = int(rng.integers(settings.rounds[0], settings.rounds[1] + 1))
        # Rounds without gradients first, now and then, keep the model improving far beyond its training depth.
        if rng.random() < settings.head_start_share:
            with torch.no_grad():
                *_, state = rounds(partial(model, graph), state, int(rng.integers(1, settings.head_start_rounds + 1)))

        names, weights = zip(*model.named_parameters(), strict=True)
        lent = dict(zip(names, EqualSay.apply(len(batch.coefficients), *weights), strict=True))

        def step(state: State) -> State:
            return torch.func.functional_call(model, lent, (graph, state, CapGradient.apply), tie_weights=False)

        return [state.now for state in rounds(step, state, count)][count // 3 :]

    def candidates(self, batch: Batch) -> list[Reading]:
        graph = build_graph(batch.coefficients, batch.goal, self.model.settings)
        return [state.now for state in rounds(partial(self.model, graph), self.model.start(graph), _VALIDATION_ROUNDS)]


class LocalLearner:
    """Only the last round is ever used, so only it is trained on."""

    def __init__(self, model: LocalGNN) -> None:
        self.model: Any = model

    def _answer(self, batch: Batch, settings: Model) -> list[Reading]:
        graph = local_graph(batch.coefficients, batch.goal, settings)
        now = read(graph, self.model(graph))
        # The floor is left to the last step.
        return [now._replace(shortfall=now.shortfall[..., :0])]

    def rollout(self, batch: Batch, settings: Training, rng: np.random.Generator) -> list[Reading]:
        return self._answer(batch, _narrowed(self.model.settings, batch.family.neighbour_share))

    def candidates(self, batch: Batch) -> list[Reading]:
        return self._answer(batch, self.model.settings)


class OwnLearner:
    def __init__(self, model: torch.nn.Module) -> None:
        self.model: Any = model

    def _answer(self, batch: Batch) -> list[Reading]:
        from isacnet.models.own import proposal

        return [proposal(self.model, batch.coefficients, batch.goal)[1]]

    def rollout(self, batch: Batch, settings: Training, rng: np.random.Generator) -> list[Reading]:
        # Dropout then depends on the step alone, so that resuming is exact.
        torch.manual_seed(int(rng.integers(2**62)))
        self.model.train()
        return self._answer(batch)

    def candidates(self, batch: Batch) -> list[Reading]:
        self.model.eval()
        return self._answer(batch)
