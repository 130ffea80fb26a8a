"""`isacnet.outcome`: what a goal's function would be given at some powers."""

from typing import Any

import torch
from numpy.typing import ArrayLike
from torch import Tensor

from isacnet.config import ConfigLike
from isacnet.config.precoders import PrecoderLike
from isacnet.goals.goal import GoalLike
from isacnet.goals.outcome import Outcome
from isacnet.goals.setup import Setup
from isacnet.physics.coefficients import link_coefficients
from isacnet.physics.formulas import measure
from isacnet.physics.network import Network, checked_network
from isacnet.scoring.metrics import checked_powers


def _plain(power_w: Any) -> Any:
    """A tensor's values, without a first axis for one network."""
    if not isinstance(power_w, Tensor):
        return power_w
    return power_w.numpy(force=True)[0] if power_w.shape[:-2] == (1,) else power_w.numpy(force=True)


def outcome(
    network: Network,
    data_power_w: ArrayLike | Tensor,
    sensing_power_w: ArrayLike | Tensor | None = None,
    *,
    config: ConfigLike | None = None,
    goal: GoalLike = None,
    precoder: PrecoderLike | None = None,
    **settings: Any,
) -> Outcome:
    """The `Outcome` of one network, with B = 1, at powers [K, M] and [L, M]. Gradients flow back to tensors.

    `config` and `settings` give the detector and the targets, as in `detect`, and `goal` the UEs' demands. Unlike a
    goal's function it gets all UEs and targets, also those in coverage holes.

        outcome = isacnet.outcome(network, allocation.data_power_w, allocation.sensing_power_w, config="watch")
        outcome.detection, outcome.position_error_m
    """
    network = checked_network(network, precoder)
    setup = Setup.of(config, goal, detection=settings)
    setup.review("outcome", [network], allocates=False, in_closed_form=True)
    given = data_power_w, sensing_power_w
    checked = checked_powers(network, *map(_plain, given))
    matrices = [
        (own if isinstance(own, Tensor) else torch.tensor(plain)).double().reshape(1, *plain.shape)
        for own, plain in zip(given, checked, strict=True)
    ]
    device = matrices[0].device
    c = link_coefficients(network, device=device)
    terms = setup.goal.outcome_terms(c, setup.closed_form)
    now = measure(c, c.pack(matrices[0], matrices[1].to(device)))
    return terms.setting(c).outcome(terms.arguments(c, now))
