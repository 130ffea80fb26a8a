"""What can be claimed of powers that were made on believed gains."""

from dataclasses import replace
from typing import Any

import torch

from isacnet.physics.formulas import meets_floor
from isacnet.physics.network import Network
from isacnet.physics.precoders.registry import precoder_of
from isacnet.scoring.allocation import Allocation
from isacnet.scoring.margins import with_margins
from isacnet.scoring.metrics import Scorer


def without_claims(allocation: Allocation, network: Network, saw_others: bool = False) -> Allocation:
    """A bound, a gap, a proof and having settled hold only for the gains that a policy saw. It may have seen others."""
    if not (network.gain_error_db or saw_others) and network.believed_gain_ratio is None:
        return allocation
    notes = allocation.notes
    if network.gain_error_db and network.believed_gain_ratio is None:
        notes += (
            f"the gains are uncertain by {network.gain_error_db:g} dB: the status and all figures are for the believed "
            "gains, and the true ones will give other rates and SIRs",
        )
    settled = None if allocation.settled else allocation.settled
    if allocation.status == "constraints-unreachable":
        notes = tuple(note.replace("are unreachable", "look unreachable on the believed gains") for note in notes)
        allocation = replace(allocation, status="constraints-missed")
    return replace(allocation, min_sinr_bound=None, gap=None, settled=settled, notes=notes)


def _on_the_true_split(allocation: Allocation, scorer: Scorer) -> Allocation:
    """The true precoders decide how a UE's power is split. An AP that is then over its budget scales down."""
    c = scorer.coefficients
    matrices = (torch.tensor(own)[None] for own in (allocation.data_power_w, allocation.sensing_power_w))
    data, sensing = (own[0].numpy() for own in c.unpack(c.within_budget(c.pack(*matrices))))
    return replace(allocation, data_power_w=data, sensing_power_w=sensing)


def as_known(allocation: Allocation, network: Network, saw_others: bool = False) -> Allocation:
    """The allocation `without_claims`. Where a simulation knows the true gains, its status is for those."""
    allocation = without_claims(allocation, network, saw_others)
    if network.believed_gain_ratio is None and not saw_others:
        return allocation
    is_centralised = precoder_of(network).is_centralised
    if allocation.sir_floor_db is None and not (allocation.margins or is_centralised):
        return allocation
    scorer = Scorer(network)
    allocation = _on_the_true_split(allocation, scorer) if is_centralised else allocation
    lowest = scorer.lowest_sir(scorer.metrics(allocation.data_power_w, allocation.sensing_power_w))
    goal = allocation.goal
    assert goal
    if allocation.status != "floor-unreachable":
        status: Any = "partial-coverage" if scorer.coverage.holes else "ok"
        is_met = meets_floor(lowest, goal.sir_floor_db)
        allocation = replace(allocation, status=status if is_met else "floor-missed")
    return with_margins(allocation, scorer.margins(goal, allocation))
