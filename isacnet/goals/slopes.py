"""What the rounds ask of a goal: the derivatives of its utility U."""

from typing import NamedTuple

from torch import Tensor


class SignedSlopes(NamedTuple):
    """The slopes that only a utility given as a function has. None is negative: a loss counts as a cost."""

    sir_gain: Tensor
    """[B, 1, L] ∂U/∂log SIR, where that is positive."""
    sir_loss: Tensor
    sinr_loss: Tensor
    """[B, 1, K] −∂U/∂log SINR, where that is positive."""
    power_loss: Tensor
    """[B, D, K + L] −∂U/∂power at fixed SINRs and SIRs, such as the price of a watt."""


class Slopes(NamedTuple):
    """The derivatives of U at some powers, as the prices take them."""

    worst_ue: Tensor
    """[B, 1, K] ∂/∂log SINR of the term for the worst UE, were this UE the worst."""
    sinr_gain: Tensor
    """[B, 1, K] ∂/∂log SINR of the smooth terms."""
    power_gain: Tensor
    """[B, D, K + L] ∂U/∂power at fixed SINRs and SIRs, such as the worth of a beam's SNR."""
    beams: Tensor
    """How much a target's beams count in U."""
    signed: SignedSlopes | None = None


def added(first: Slopes, second: Slopes) -> Slopes:
    """Those of a sum of two utilities, of which the second is a function."""
    assert second.signed
    signed = SignedSlopes(*map(Tensor.add, first.signed, second.signed)) if first.signed else second.signed
    return Slopes._make([*map(Tensor.add, first[:4], second[:4]), signed])
