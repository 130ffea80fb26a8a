"""What our two models share: loading their weights, and being called as plain torch modules."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from torch import Tensor, nn

from isacnet.config import Model
from isacnet.goals.goal import Goal, GoalLike
from isacnet.goals.setup import Setup
from isacnet.goals.terms import Terms
from isacnet.models.perceptron import Perceptron
from isacnet.models.weights import Layout, fitted_weights, layout, layout_of
from isacnet.physics.coefficients import LinkCoefficients
from isacnet.support.errors import InputError
from isacnet.support.machine import without_autocast

_LATER_PARTS = ("report", "sensing_stages")


class RoundsModel(nn.Module):
    """A model that answers in rounds."""

    def __init__(self, settings: Model) -> None:
        super().__init__()
        self.settings = settings

    @property
    def layout(self) -> Layout:
        """The names of each perceptron's inputs and outputs, in order."""
        return layout()

    def rounds_for(self, goal: Goal) -> int:
        """How many rounds `forward` takes by default."""
        raise NotImplementedError

    def perceptrons(self) -> list[tuple[str, Perceptron]]:
        """Each with the name of its table, in the order in which the kernels take them."""
        raise NotImplementedError

    def fitted(self, stored: Mapping[str, Tensor], stored_layout: Layout) -> dict[str, Tensor]:
        """Stored weights in today's layout. A part that came after them, and that they lack, stays as it is."""
        lacking = set(_LATER_PARTS) - {name.partition(".")[0] for name in stored}
        kept = {name: value for name, value in self.state_dict().items() if name.partition(".")[0] in lacking}
        return kept | fitted_weights(stored, stored_layout, self.layout)

    def _load_from_state_dict(self, state_dict: dict[str, Any], prefix: str, *more: Any) -> None:
        """So that the `state_dict` of an earlier release loads, also inside that of a larger module."""
        own = {name.removeprefix(prefix): value for name, value in state_dict.items() if name.startswith(prefix)}
        # What fits no layout is left for torch to report.
        with suppress(LookupError):
            fitted = self.fitted(own, layout_of(own, self.state_dict())) if own else {}
            state_dict.update({prefix + name: value for name, value in fitted.items()})
        super()._load_from_state_dict(state_dict, prefix, *more)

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
        wish = Setup.of(None, goal).goal.heeding(source.network for source in whole.sources)
        c, aim = wish.left_to_search(whole)
        with without_autocast():
            share = self.log_shares(c, aim.terms(c), rounds or self.rounds_for(aim)).exp()
        share = nn.functional.pad(share, (0, whole.num_targets - c.num_targets))
        return share.to(coefficients.budget_w) * coefficients.budget_w
