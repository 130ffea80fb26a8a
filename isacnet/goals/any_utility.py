"""Goals that are given as a function of an `Outcome`. Autograd finds their slopes."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor

from isacnet.goals.mean import beam_weight
from isacnet.goals.slopes import SignedSlopes, Slopes
from isacnet.physics.coefficients import LinkCoefficients
from isacnet.physics.formulas import Measurement, measure, nats_of
from isacnet.support.errors import InputError
from isacnet.support.warning import warn

# The SIR of a target whose listeners hear no other. It is finite, so that its log is.
_HIGHEST_SIR = 1e12
_LARGEST_LOG = 1e4


@dataclass(frozen=True, eq=False)
class Outcome:
    """What some powers achieve in B networks, as tensors in double precision. A goal's function takes one.

    UEs and targets in coverage holes are left out. To weigh UEs differently use `priority`, which follows them.
    """

    sinr: Tensor
    """[B, K]"""
    rate_bps: Tensor
    """[B, K]"""
    effective_sir: Tensor
    """[B, L], at most 10¹²."""
    beam_snr: Tensor
    """[B, L, D] the SNR of each beam's echo at its target's listeners; 0 where a target has fewer than D beams."""
    sent_w: Tensor
    """[B, M] all that each AP sends."""
    budget_w: Tensor
    """[B, M]"""
    wanted_rate_bps: Tensor
    """[B, K]"""
    priority: Tensor
    """[B, K]"""


class Arguments(NamedTuple):
    """What the powers decide of an `Outcome`, in double precision. Also U's derivatives in each."""

    log_sinr: Tensor
    log_sir: Tensor
    beam_snr: Tensor
    sent_w: Tensor


def _positive_part(slope: Tensor) -> Tensor:
    return slope.relu()


def _negative_part(slope: Tensor) -> Tensor:
    return (-slope).relu()


class FunctionTerms(NamedTuple):
    """Such a goal for each network of a batch. The first six are those of `MeanTerms`."""

    fairness: Tensor
    exponent: Tensor
    sensing_weight: Tensor
    echo_scale: Tensor
    floored: Tensor
    log_floor: Tensor
    wanted_nats: Tensor
    priority: Tensor
    name: str
    function: Callable[[Outcome], Tensor]

    def arguments(self, c: LinkCoefficients, now: Measurement) -> Arguments:
        power_w = now.power_w.double() * (c.budget_w > 0)
        beam_snr = (c.beam_snr * self.echo_scale * power_w)[..., c.num_ues :].mT
        return Arguments(now.log_sinr[:, 0].double(), now.log_sir[:, 0].double(), beam_snr, c.by_ap(power_w))

    def _outcome(self, c: LinkCoefficients, given: Arguments) -> Outcome:
        def fixed(values: Tensor, like: Tensor) -> Tensor:
            # A copy, since autograd cannot use what was made in a caller's inference mode.
            return values.double().flatten(1).expand_as(like).clone()

        bps_per_nat = fixed(c.bps_per_nat, given.log_sinr)
        return Outcome(
            sinr=given.log_sinr.exp(),
            rate_bps=bps_per_nat * nats_of(given.log_sinr),
            effective_sir=given.log_sir.clamp_max(math.log(_HIGHEST_SIR)).exp(),
            beam_snr=given.beam_snr.clone(),
            sent_w=given.sent_w.clone(),
            budget_w=fixed(c.ap_power_w, given.sent_w),
            wanted_rate_bps=bps_per_nat * fixed(self.wanted_nats, given.log_sinr),
            priority=fixed(self.priority, given.log_sinr),
        )

    def _refusal(self, cause: str) -> InputError:
        return InputError(f"the utility of the goal {self.name} {cause}")

    def value(self, c: LinkCoefficients, given: Arguments) -> Tensor:
        """U, [B]. Of a single network, `given` may hold any number of rows."""
        count = len(given.log_sinr)
        try:
            value = self.function(self._outcome(c, given))
        except Exception as error:
            raise self._refusal(f"fails ({type(error).__name__}: {error})") from error
        if not isinstance(value, Tensor):
            raise self._refusal(f"gives a {type(value).__name__}; compute it in torch, so that it has a gradient")
        if value.shape != (count,) or value.is_complex():
            raise self._refusal(
                f"has shape {list(value.shape)}, but must be [B], one real number for each network, here [{count}]; "
                "sum or average over the last axis, as in outcome.rate_bps.log().mean(-1)"
            )
        if self.sensing_weight.any():
            value = value + beam_weight(c, self.sensing_weight).flatten() * given.beam_snr.log1p().sum((1, 2))
        return value.double()

    def utility(self, c: LinkCoefficients, now: Measurement, sharpness: float | None = None) -> Tensor:
        """U, [B, 1, 1]. It stays in double precision, since it may be large beside its changes."""
        return self.value(c, self.arguments(c, now)).view(-1, 1, 1)

    def _derivatives(self, c: LinkCoefficients, given: Arguments) -> tuple[Tensor, tuple[Tensor | None, ...]]:
        """U, and its gradient in each argument; None in those that it does not use."""
        # In training, the slopes are themselves differentiated.
        training = torch.is_grad_enabled() and any(argument.requires_grad for argument in given)
        with torch.inference_mode(False), torch.enable_grad():
            leaves = Arguments(*(argument.clone().requires_grad_() for argument in given))
            value = self.value(c, leaves)
            if not value.requires_grad:
                return value, (None,) * len(leaves)
            return value, torch.autograd.grad(value.sum(), leaves, allow_unused=True, create_graph=training)

    def gradient(self, c: LinkCoefficients, given: Arguments) -> Arguments:
        slopes = zip(given, self._derivatives(c, given)[1], strict=True)
        return Arguments(*(torch.zeros_like(argument) if slope is None else slope for argument, slope in slopes))

    def slopes(self, c: LinkCoefficients, now: Measurement) -> Slopes:
        # A utility may be infinitely steep at a corner, as √sent_w is at an AP that listens.
        slope = Arguments(*(part.nan_to_num(0, 0, 0) for part in self.gradient(c, self.arguments(c, now))))
        slope = Arguments(*(part.to(now.power_w.dtype) for part in slope))
        by_snr = torch.nn.functional.pad(slope.beam_snr.mT, (c.num_ues, 0)) * c.beam_snr * self.echo_scale
        by_sent = c.at_links(slope.sent_w) * (c.budget_w > 0)
        power_gain = _positive_part(by_snr) + _positive_part(by_sent)
        return Slopes(
            worst_ue=torch.zeros_like(now.log_sinr),
            sinr_gain=_positive_part(slope.log_sinr[:, None]),
            power_gain=power_gain,
            beams=(power_gain * now.power_w)[..., c.num_ues :].sum(1, keepdim=True),
            signed=SignedSlopes(
                sir_gain=_positive_part(slope.log_sir[:, None]),
                sir_loss=_negative_part(slope.log_sir[:, None]),
                sinr_loss=_negative_part(slope.log_sinr[:, None]),
                power_loss=_negative_part(by_snr) + _negative_part(by_sent),
            ),
        )

    def _at_even_split(self, c: LinkCoefficients) -> Arguments:
        with torch.no_grad():
            return self.arguments(c, measure(c, c.even_split()))

    def uses_echoes(self, c: LinkCoefficients) -> bool:
        _, (_, by_sir, by_snr, _) = self._derivatives(c, self._at_even_split(c))
        return by_sir is not None or by_snr is not None

    def check(self, c: LinkCoefficients) -> None:
        """Refuse a utility that no search could follow."""
        given = self._at_even_split(c)
        value, slopes = self._derivatives(c, given)
        where = "where each AP splits its budget evenly"
        if not value.isfinite().all():
            raise self._refusal(
                f"is not finite ({value[~value.isfinite()][0].item()}) {where}; look for the log of zero or of a "
                "negative number, a division by zero, or a mean over no targets"
            )
        # Arguments that stay at zero, such as the power of an AP that listens, need no slope.
        used = [slope[argument != 0] for argument, slope in zip(given, slopes, strict=True) if slope is not None]
        if not all(slope.isfinite().all() for slope in used):
            raise self._refusal(f"has a gradient that is not finite {where}")
        if not any(slope.any() for slope in used):
            raise self._refusal(
                "has no gradient in the rates, the echoes or the powers; write it in smooth torch operations, "
                "without detach(), NumPy or comparisons"
            )
        if value.abs().max() > _LARGEST_LOG:
            warn(
                f"the utility of the goal {self.name} reaches {value.abs().max():.3g}, so it is not on a log scale; "
                "the searches' tolerances and a comparison's shares count on one, so take its log",
                stacklevel=2,
            )
