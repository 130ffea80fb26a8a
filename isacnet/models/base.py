"""What our two models share: their tables of features, and being called as plain torch modules."""

from collections.abc import Mapping
from typing import ClassVar, Self

import torch
from torch import Tensor, nn

from isacnet.config import Model
from isacnet.goals.goal import GoalLike
from isacnet.goals.setup import Setup
from isacnet.goals.terms import Terms
from isacnet.models.features import FeatureTable, tables
from isacnet.models.weights import Layout, fitted_weights, layout
from isacnet.physics.coefficients import LinkCoefficients
from isacnet.support.errors import InputError
from isacnet.support.machine import without_autocast


class RoundsModel(nn.Module):
    """A model that answers in rounds. An `extended` one has the further features of `features.MORE`."""

    usual_rounds: ClassVar[int]

    def __init__(self, settings: Model, extended: bool) -> None:
        super().__init__()
        self.settings = settings
        self.extended = extended

    @property
    def tables(self) -> dict[str, FeatureTable]:
        return tables(self.extended)

    @property
    def layout(self) -> Layout:
        return layout(self.extended)

    def fitted(self, stored: Mapping[str, Tensor], stored_layout: Layout) -> dict[str, Tensor]:
        """Stored weights in this model's layout. A perceptron that they lack stays as it is."""
        lacking = self.layout.keys() - stored_layout.keys()
        kept = {name: value for name, value in self.state_dict().items() if name.partition(".")[0] in lacking}
        return kept | fitted_weights(stored, stored_layout, self.layout)

    def extended_copy(self) -> Self:
        """The same model, with zero weights for the further features."""
        with torch.random.fork_rng(devices=[]):
            wider = type(self)(self.settings, True)
        wider.load_state_dict(wider.fitted(self.state_dict(), self.layout))
        return wider

    def log_shares(self, c: LinkCoefficients, goal: Terms, count: int) -> Tensor:
        """Each link's log share of its AP's budget, after `count` rounds."""
        raise NotImplementedError

    def forward(self, coefficients: LinkCoefficients, goal: GoalLike = None, rounds: int | None = None) -> Tensor:
        """Link powers [B, D, K + L] in watts, within the budgets. Differentiable in the weights and the coefficients.

        This is the last round as it is, which may lie a little under a floor. `allocate` also picks the best round,
        and secures the floor.
        """
        if not isinstance(coefficients, LinkCoefficients):
            raise InputError(f"the model takes what link_coefficients gives, not a {type(coefficients).__name__}")
        weight = next(self.parameters())
        whole = coefficients.to(weight.device, weight.dtype)
        c, aim = Setup.of(None, goal).goal.left_to_search(whole)
        with without_autocast():
            share = self.log_shares(c, aim.terms(c), rounds or self.usual_rounds).exp()
        share = nn.functional.pad(share, (0, whole.num_targets - c.num_targets))
        return share.to(coefficients.budget_w) * coefficients.budget_w
