"""`lrt`: the likelihood ratio for a Swerling-I target, on the filter of `glrt-local`.

It weighs the energy of each component by s/(1 + s), where s is the SCNR that it expects there. So a weak path or a far
listener adds nothing to the threshold.
"""

import torch

from isacnet.config import Detection
from isacnet.detection.receiver import Filtered


def weighted(test: Filtered, settings: Detection) -> Filtered:
    """The test with its rows turned to the echo's components, and scaled by the roots of their weights."""
    expected_rcs = 10 ** (settings.rcs_dbsm / 10) * settings.expected_over_true_rcs
    scnr, components = torch.linalg.eigh(expected_rcs * test.sought @ test.sought.mH)
    scnr, components = scnr.flip(1).relu(), components.flip(2)
    weight = scnr / (1 + scnr) * (torch.arange(scnr.shape[1], device=scnr.device) < test.rank.unsqueeze(1))
    turn = weight.sqrt().unsqueeze(2) * components.mH
    return Filtered(
        target=test.target,
        rank=test.rank,
        parts=test.parts @ turn.mT.unsqueeze(1),
        own=turn @ test.own,
        others=turn @ test.others,
        disturbance_covariance=turn @ test.disturbance_covariance @ turn.mH,
        sought=turn @ test.sought,
        weight=weight,
    )
