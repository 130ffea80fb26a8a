"""Utilities of forms that training never draws, as a researcher might write them."""

import torch
from torch import Tensor

from isacnet.goals.outcome import Outcome


def satisfaction(outcome: Outcome) -> Tensor:
    """Each UE's satisfaction saturates at some 10 Mb/s."""
    return (-torch.expm1(-outcome.rate_bps / 5e6)).mean(-1).log()


def soft_outage(outcome: Outcome) -> Tensor:
    """The share of the UEs above 2 Mb/s, rounded off, less a little for each watt."""
    above = torch.sigmoid(2 * (outcome.rate_bps / 2e6).log())
    return above.mean(-1).log() - 0.01 * outcome.sent_w.sum(-1)


def throughput_and_jain(outcome: Outcome) -> Tensor:
    """The sum rate times Jain's index of fairness."""
    total = outcome.rate_bps.sum(-1)
    return (total * total.square() / outcome.rate_bps.square().sum(-1)).log()


def amplifier_heat(outcome: Outcome) -> Tensor:
    """Proportional fairness, less the square of what each AP sends."""
    return outcome.rate_bps.log().mean(-1) - 2 * outcome.sent_w.square().mean(-1)


def peak_exposure(outcome: Outcome) -> Tensor:
    """The mean root of the rates, less a soft maximum of what the APs send."""
    return 2 * outcome.rate_bps.sqrt().mean(-1).log() - 0.1 * (5 * outcome.sent_w).logsumexp(-1)


def detection_per_watt(outcome: Outcome) -> Tensor:
    """Proportional fairness and the Swerling I chance to detect at 1% false alarms, over the power drawn."""
    chance = 0.01 ** (1 / (1 + outcome.beam_snr.sum(-1)))
    return outcome.rate_bps.log().mean(-1) + chance.mean(-1).log() - (10 + outcome.sent_w.sum(-1)).log()


def clean_echoes(outcome: Outcome) -> Tensor:
    """Proportional fairness, and each target's share of all the echoes at its listeners."""
    share = outcome.effective_sir / (1 + outcome.effective_sir)
    return outcome.rate_bps.log().mean(-1) + share.log().mean(-1)


UNSEEN = (
    satisfaction, soft_outage, throughput_and_jain, amplifier_heat, peak_exposure, detection_per_watt, clean_echoes
)  # fmt: skip
