"""A move for `service` that no slope shows: switching off all the beams that drown a UE.

Where beams are most of a UE's disturbance, taking a little off gains next to nothing, and taking it all off gains much.
So the rounds can end in a local optimum. Here each UE asks for that, and it is granted if the UEs around those beams
gain more than the echoes lose.
"""

import numpy as np
import torch
from scipy import sparse

from isacnet.goals.goal import Goal
from isacnet.goals.service import ServiceTerms, service_worth
from isacnet.kernels.constants import LOWEST_LOG_SHARE
from isacnet.physics.coefficients import LinkCoefficients
from isacnet.physics.formulas import measure

# Parts of a UE's disturbance. It asks once for each of the first, and its gain is left out under the second.
_LOUD, _HEARD = (0.02, 0.15), 0.002
_PASSES = 3


def _not_worth_it(c: LinkCoefficients, terms: ServiceTerms, power_w: torch.Tensor) -> np.ndarray:
    """[D, L] the beams of one network that should stop."""
    k, now = c.num_ues, measure(c, power_w)
    gain = c.gain[0].unflatten(0, power_w.shape[1:])[:, k:, :k]
    part = (gain * power_w[0, :, k:, None] / now.disturbance[0]).flatten(0, 1).numpy(force=True)
    echo = terms.sensing_weight * (c.beam_snr * terms.echo_scale * power_w).log1p()
    sinr, priority, wanted = (
        own.expand_as(now.log_sinr).numpy(force=True).ravel()
        for own in (now.log_sinr.exp(), terms.priority, terms.wanted_nats)
    )

    asked = sparse.vstack([sparse.csr_array(loud < part.T) for loud in _LOUD]).astype(float)
    relief = (asked @ sparse.csr_array(part * (part > _HEARD))).tocoo()
    ue = relief.col
    before, after = (
        priority[ue] * service_worth(np.log1p(sinr[ue] / left) / wanted[ue])
        for left in (1, (1 - relief.data).clip(1e-12))
    )
    gained = np.bincount(relief.row, after - before, asked.shape[0])
    worth = gained - asked @ echo[0, :, k:].numpy(force=True).ravel()

    # Gains at one UE do not add up, so of the requests that reach it only the best can be granted.
    best = np.zeros(k)
    np.maximum.at(best, ue, worth[relief.row])
    is_granted = worth > 0
    is_granted[relief.row[worth[relief.row] < best[ue]]] = False
    return (is_granted @ asked > 0).reshape(gain.shape[:2])


def without_loud_beams(c: LinkCoefficients, goal: Goal, log_share: np.ndarray) -> np.ndarray:
    """[B, D, K + L] the log shares, with those beams off. All other powers stay."""
    log_share = log_share.copy()
    for one, own in zip(c.one_by_one(), log_share, strict=True):
        terms = goal.terms(one)
        assert isinstance(terms, ServiceTerms)
        for _ in range(_PASSES):
            power_w = torch.from_numpy(own).to(one.budget_w).exp() * one.budget_w
            own[:, c.num_ues :][_not_worth_it(one, terms, power_w)] = LOWEST_LOG_SHARE
    return log_share
