"""Goals that are given as a function of an `Outcome`. Autograd finds their slopes."""

import math
from collections.abc import Callable
from itertools import accumulate, pairwise
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from isacnet.config import Detection
from isacnet.goals.mean import beam_weight
from isacnet.goals.outcome import Arguments, Outcome, Setting
from isacnet.goals.slopes import SignedSlopes, Slopes
from isacnet.goals.watch import watched
from isacnet.physics.coefficients import LinkCoefficients
from isacnet.physics.formulas import Measurement, measure
from isacnet.support.errors import InputError
from isacnet.support.warning import warn

_LARGEST_LOG = 1e4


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
    sensing_term: str
    """What `sensing_weight` adds to the function: nothing, a term in the `beams`' SNRs, or one in `detection`."""
    detection: Detection
    constraints: Any = None

    def arguments(self, c: LinkCoefficients, now: Measurement) -> Arguments:
        power_w = now.power_w.double() * (c.budget_w > 0)
        beam_snr = (c.beam_snr * self.echo_scale * power_w)[..., c.num_ues :].mT
        return Arguments(now.log_sinr[:, 0].double(), now.log_sir[:, 0].double(), beam_snr, c.by_ap(power_w), power_w)

    def setting(self, c: LinkCoefficients, runtime: bool = True) -> Setting:
        """What all outcomes on these networks share."""
        return Setting(c, self.wanted_nats, self.priority, self.detection, runtime)

    def _refusal(self, cause: str) -> InputError:
        return InputError(f"the utility of the goal {self.name} {cause}")

    def value(self, c: LinkCoefficients, given: Any, setting: Setting | None = None) -> Tensor:
        """U, [B]. Of a single network, `given` may hold any number of rows."""
        count = given.log_sinr.shape[0]
        outcome = (setting or self.setting(c)).outcome(given)
        try:
            value = self.function(outcome)
        except Exception as error:
            raise self._refusal(f"fails ({type(error).__name__}: {error})") from error
        if not isinstance(value, Tensor):
            raise self._refusal(f"gives a {type(value).__name__}; compute it in torch, so that it has a gradient")
        if value.shape != (count,) or value.is_complex():
            raise self._refusal(
                f"has shape {list(value.shape)}, but must be [B], one real number for each network, here [{count}]; "
                "sum or average over the last axis, as in outcome.rate_bps.log().mean(-1)"
            )
        if self.sensing_term == "detection":
            value = value + self.sensing_weight.flatten().clone() / c.num_ues * watched(outcome._detection_score)
        elif self.sensing_term:
            value = value + beam_weight(c, self.sensing_weight).flatten().clone() * given.beam_snr.log1p().sum((1, 2))
        return value.double()

    def utility(self, c: LinkCoefficients, now: Measurement, sharpness: float | None = None) -> Tensor:
        """U, [B, 1, 1]. It stays in double precision, since it may be large beside its changes."""
        return self.value(c, self.arguments(c, now)).view(-1, 1, 1)

    def _derivatives(self, c: LinkCoefficients, given: Arguments) -> "Probe":
        # In training, the slopes are themselves differentiated.
        training = torch.is_grad_enabled() and any(argument.requires_grad for argument in given)
        with torch.inference_mode(False), torch.enable_grad():
            leaves = Arguments(*(argument.clone().requires_grad_() for argument in given))
            setting = self.setting(c, runtime=not training)
            value = self.value(c, leaves, setting)
            slopes: tuple[Tensor | None, ...] = (None,) * len(leaves)
            if value.requires_grad:
                slopes = torch.autograd.grad(value.sum(), leaves, allow_unused=True, create_graph=training)
            return Probe(given, value, slopes, setting.has_echoes)

    def gradient(self, c: LinkCoefficients, given: Arguments) -> Arguments:
        slopes = zip(given, self._derivatives(c, given).slopes, strict=True)
        return Arguments(*(torch.zeros_like(argument) if slope is None else slope for argument, slope in slopes))

    def slopes(self, c: LinkCoefficients, now: Measurement) -> Slopes:
        # A utility may be infinitely steep at a corner, as √sent_w is at an AP that listens.
        slope = Arguments(*(part.nan_to_num(0, 0, 0) for part in self.gradient(c, self.arguments(c, now))))
        slope = Arguments(*(part.to(now.power_w.dtype) for part in slope))
        by_snr = torch.nn.functional.pad(slope.beam_snr.mT, (c.num_ues, 0)) * c.beam_snr * self.echo_scale
        by_sent = c.at_links(slope.sent_w) * (c.budget_w > 0)
        by_power = by_snr, by_sent, slope.power_w * (c.budget_w > 0)
        power_gain = torch.stack(list(map(_positive_part, by_power))).sum(0)
        return Slopes(
            worst_ue=torch.zeros_like(now.log_sinr),
            sinr_gain=_positive_part(slope.log_sinr[:, None]),
            power_gain=power_gain,
            beams=(power_gain * now.power_w)[..., c.num_ues :].sum(1, keepdim=True),
            signed=SignedSlopes(
                sir_gain=_positive_part(slope.log_sir[:, None]),
                sir_loss=_negative_part(slope.log_sir[:, None]),
                sinr_loss=_negative_part(slope.log_sinr[:, None]),
                power_loss=torch.stack(list(map(_negative_part, by_power))).sum(0),
            ),
        )

    @torch.no_grad()
    def at_even_split(self, c: LinkCoefficients) -> Arguments:
        """The arguments where each AP splits its budget evenly."""
        return self.arguments(c, measure(c, c.even_split()))

    def probe(self, c: LinkCoefficients) -> "Probe":
        """The function where each AP splits its budget evenly."""
        return self._derivatives(c, self.at_even_split(c))

    def check(self, probe: "Probe") -> None:
        """Refuse a utility that no search could follow."""
        given, value, slopes, _ = probe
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


class Probe(NamedTuple):
    """A function's value [B] and its slopes at some arguments."""

    given: Arguments
    value: Tensor
    slopes: tuple[Tensor | None, ...]
    """None for each argument that it does not read."""
    has_echoes: bool
    """It reads the targets' detection or their position's error."""

    def reads(self, *names: str) -> bool:
        """Whether the function reads any of these arguments."""
        return any(self.slopes[Arguments._fields.index(name)] is not None for name in names)


class _Leaves:
    """`Arguments` from flat rows. Each becomes a tensor only when it is read, so that the others cost nothing."""

    def __init__(self, rows: np.ndarray, places: dict[str, tuple[slice, tuple[int, ...]]]) -> None:
        self._rows = rows
        self._places = places
        self.read: dict[str, Tensor] = {}

    def __getattr__(self, name: str) -> Tensor:
        columns, shape = self._places[name]
        leaf = torch.from_numpy(self._rows[:, columns].reshape(shape)).requires_grad_()
        self.read[name] = vars(self)[name] = leaf
        return leaf


class FlatSlopes:
    """A function's value and gradient on some networks, for rounds that keep its `Arguments` as flat rows."""

    def __init__(self, terms: FunctionTerms, c: LinkCoefficients) -> None:
        self._terms = terms
        self._c = c
        self._setting = terms.setting(c)
        ends = [0, *accumulate(Arguments.widths(c.sizes))]
        self.width = ends[-1]
        parts = zip(Arguments._fields, pairwise(ends), Arguments.shapes(c.sizes), strict=True)
        self._places = {name: (slice(*span), (len(c), *shape)) for name, span, shape in parts}

    def __call__(self, rows: np.ndarray, slopes: np.ndarray) -> list[float]:
        """U [B] at arguments [B, width]. It fills `slopes` [B, width] with the derivatives."""
        if torch.is_inference_mode_enabled() or not torch.is_grad_enabled():
            with torch.inference_mode(False), torch.enable_grad():
                return self(rows, slopes)
        leaves = _Leaves(rows, self._places)
        value = self._terms.value(self._c, leaves, self._setting)
        slopes[:] = 0
        if value.requires_grad and leaves.read:
            found = torch.autograd.grad(value, list(leaves.read.values()), torch.ones_like(value), allow_unused=True)
            for name, slope in zip(leaves.read, found, strict=True):
                if slope is not None:
                    slopes[:, self._places[name][0]] = slope.numpy().reshape(len(rows), -1)
        # A utility may be infinitely steep at a corner, as √sent_w is at an AP that listens.
        slopes[~np.isfinite(slopes)] = 0
        return value.tolist()


class WattSlopes:
    """`FlatSlopes` for minus the log of all that is sent. Autograd would take ten times as long as a round."""

    def __init__(self, c: LinkCoefficients) -> None:
        *before, aps, links = Arguments.widths(c.sizes)
        self._sent = slice(sum(before), sum(before) + aps)
        self.width = self._sent.stop + links

    def __call__(self, rows: np.ndarray, slopes: np.ndarray) -> list[float]:
        totals_w = rows[:, self._sent].sum(axis=1).tolist()
        slopes[:] = 0
        for own, total_w in zip(slopes, totals_w, strict=True):
            own[self._sent] = -1 / total_w
        return [-math.log(total_w) for total_w in totals_w]
