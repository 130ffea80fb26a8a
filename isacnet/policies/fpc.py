"""Fractional power control (the paper's Section VI-B)."""

from collections.abc import Sequence

import torch
from torch import Tensor

from isacnet.goals.goal import Goal
from isacnet.physics.coefficients import LinkCoefficients
from isacnet.physics.network import Network
from isacnet.policies.floor import to_allocations
from isacnet.policies.options import FpcOptions
from isacnet.scoring.allocation import Allocation


def fractional_share(
    c: LinkCoefficients, kappa_c: float = 0.0, kappa_s: float = 1.0, normalised: bool = True
) -> Tensor:
    """Shares ∝ gain^κ of each AP's whole budget (eq. scalable_distributed and eq. p_m).

    The normalised rule first scales an AP's data links, and its sensing links, so that the largest weight is 1.
    """
    live = c.budget_w > 0
    is_data = torch.arange(c.ap.shape[2], device=c.ap.device) < c.num_ues
    exponent = torch.where(is_data, c.budget_w.new_tensor(kappa_c), kappa_s)
    # In logarithms, since gains near 1e-13 overflow or vanish under large exponents.
    weight = torch.where(live, exponent * c.path_gain.log(), -torch.inf).flatten(1)
    group = (2 * c.ap + (is_data & normalised)).flatten(1)
    largest = weight.new_full((len(c), 2 * c.num_aps), -torch.inf).scatter_reduce(1, group, weight, "amax")
    weight = torch.where(live, (weight - largest.gather(1, group)).view_as(live).exp(), 0)
    if not c.is_split:
        return torch.where(live, weight / c.ap_total(weight), 0)
    sends = (c.split > 0).to(weight)
    total = (weight.flatten(1)[:, None] @ sends)[:, 0]
    beams = torch.where(live & ~is_data, weight / c.at_links(total), 0)
    return beams + _textbook_share(c, sends, live & is_data, 1 - c.budgets.load(beams), kappa_c)


def _textbook_share(c: LinkCoefficients, sends: Tensor, is_data: Tensor, left: Tensor, kappa_c: float) -> Tensor:
    """For centralised precoding: eq. (7.43) of Demir, Björnson and Sanguinetti, within what the beams have `left`.

    ρ_k ∝ x_k / max over k's APs of Σ_i x_i ω_i, with ω_k the largest part of k's split, and x_k = b_k^(κ − 1/2)/√ω_k
    for its summed gain b_k. It leaves even the busiest AP half idle, so it is scaled up to the budgets.
    """
    largest = c.split.amax(2).view_as(c.signal)
    log_wish = torch.where(is_data, (kappa_c - 0.5) * c.path_gain.log() - largest.log() / 2, -torch.inf)
    wish = (log_wish - log_wish.amax((1, 2), keepdim=True)).exp()
    room_w = (left * c.ap_power_w).to(wish).clamp_min(1e-30)
    crowd = ((wish * largest).flatten(1)[:, None] @ sends)[:, 0] / room_w
    power_w = wish / c.budgets.most(crowd).clamp_min(1e-30)
    power_w = power_w / (c.by_ap(power_w) / room_w).amax(1)[:, None, None]
    return torch.where(is_data, power_w / c.budget_w, 0)


def fpc(networks: Sequence[Network], c: LinkCoefficients, goal: Goal, options: FpcOptions) -> list[Allocation]:
    """The rule's powers for a batch. Of the goal it takes only the floor, for the status."""
    share = fractional_share(c, options.kappa_c, options.kappa_s, options.normalised)
    return to_allocations(c, share.numpy(force=True), goal.sir_floor_db, fill=False)
