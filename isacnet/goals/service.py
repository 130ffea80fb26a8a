"""`service`: a plain sum over UEs and beams, in which a UE under its wanted rate is more urgent."""

from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from isacnet.goals.slopes import Slopes
from isacnet.kernels.constants import GIVEN_PART, SHORTFALL_WEIGHT
from isacnet.physics.coefficients import LinkCoefficients
from isacnet.physics.formulas import Measurement, nats_of


def service_worth(part: Any) -> Any:
    """A UE's term, from its rate as a part of the wanted one: log x − 4 log(1 + x⁻³). For tensors or arrays."""
    x = part + GIVEN_PART
    xp = torch if isinstance(part, Tensor) else np
    return xp.log(x) - SHORTFALL_WEIGHT / 3 * xp.log1p(x**-3)


def service_slope(part: Any) -> Any:
    """The derivative of `service_worth`."""
    x = part + GIVEN_PART
    return (1 + SHORTFALL_WEIGHT / (1 + x * x * x)) / x


def service_bend(part: Any) -> Any:
    """The second derivative."""
    x = part + GIVEN_PART
    return -service_slope(part) / x - 3 * SHORTFALL_WEIGHT * x / (1 + x**3) ** 2


class ServiceTerms(NamedTuple):
    """The goal for each network of a batch. The first six are those of `MeanTerms`."""

    fairness: Tensor
    exponent: Tensor
    sensing_weight: Tensor
    echo_scale: Tensor
    floored: Tensor
    log_floor: Tensor
    wanted_nats: Tensor
    """[B, 1, K] the ln(1 + SINR) that gives each UE its wanted rate."""
    priority: Tensor
    constraints: Any = None

    def beam_weight(self, c: LinkCoefficients) -> Tensor:
        return self.sensing_weight / c.num_ues

    def utility(self, c: LinkCoefficients, now: Measurement, sharpness: float | None = None) -> Tensor:
        """U, [B, 1, 1]"""
        ues = self.priority * service_worth(nats_of(now.log_sinr) / self.wanted_nats)
        snr = c.beam_snr * self.echo_scale * now.power_w
        return ues.mean(2, True) + self.beam_weight(c) * snr.log1p().sum((1, 2), keepdim=True)

    def own_ue_slopes(self, log_sinr: Tensor) -> Tensor:
        """K · ∂U/∂log SINR, which each UE knows by itself."""
        nats = nats_of(log_sinr)
        return self.priority / self.wanted_nats * service_slope(nats / self.wanted_nats) * (log_sinr - nats).exp()

    def own_beam_slopes(self, c: LinkCoefficients, power_w: Tensor) -> Tensor:
        """K · ∂U/∂power of the sensing term, which each beam knows by itself."""
        snr_per_w = c.beam_snr * self.echo_scale
        return self.sensing_weight * snr_per_w / (1 + snr_per_w * power_w)

    def slopes(self, c: LinkCoefficients, now: Measurement) -> Slopes:
        power_gain = self.own_beam_slopes(c, now.power_w) / c.num_ues
        return Slopes(
            worst_ue=torch.zeros_like(now.log_sinr),
            sinr_gain=self.own_ue_slopes(now.log_sinr) / c.num_ues,
            power_gain=power_gain,
            beams=(power_gain * now.power_w)[..., c.num_ues :].sum(1, keepdim=True),
        )
