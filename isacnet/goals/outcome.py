"""`Outcome`: what a goal's function is given. Each of its values is worked out when it is first read."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import torch
from torch import Tensor

from isacnet.config import Detection
from isacnet.echoes.batch import Echoes
from isacnet.physics.coefficients import LinkCoefficients, Sizes
from isacnet.physics.formulas import nats_of, totals
from isacnet.support.errors import InputError

# The SIR of a target whose listeners hear no other. It is finite, so that its log is.
_HIGHEST_SIR = 1e12


class Arguments(NamedTuple):
    """What the powers decide of an `Outcome`, in double precision. Also a utility's derivatives in each."""

    log_sinr: Tensor
    """[B, K]"""
    log_sir: Tensor
    """[B, L]"""
    beam_snr: Tensor
    """[B, L, D]"""
    sent_w: Tensor
    """[B, M]"""
    power_w: Tensor
    """[B, D, K + L] of the links, for what the others do not tell."""

    @staticmethod
    def shapes(sizes: Sizes) -> list[tuple[int, ...]]:
        """Of each, for one network."""
        _, slots, k, targets, m = sizes
        return [(k,), (targets,), (targets, slots), (m,), (slots, k + targets)]

    @classmethod
    def widths(cls, sizes: Sizes) -> list[int]:
        """How many values of each a network has."""
        return list(map(math.prod, cls.shapes(sizes)))

    @classmethod
    def of_rows(cls, rows: Tensor, sizes: Sizes) -> "Arguments":
        """From rows that hold each network's values side by side."""
        parts = zip(rows.split(cls.widths(sizes), 1), cls.shapes(sizes), strict=True)
        return cls(*(part.reshape(len(rows), *shape) for part, shape in parts))


def _own(values: Tensor) -> Tensor:
    """[B, ·] in double precision. A copy, since autograd cannot use what was made in a caller's inference mode."""
    with torch.inference_mode(False):
        return values.flatten(1).to(torch.float64, copy=True)


def _for_autograd(c: LinkCoefficients) -> LinkCoefficients:
    return c.select(torch.arange(len(c))) if c.ap.is_inference() or c.gain.is_inference() else c


def _rows(values: Tensor, given: Any) -> Tensor:
    """The links' powers may be one row that stands for all."""
    return values.expand(len(given.log_sinr), *values.shape[1:]).clone()


class Setting:
    """What no powers change of the outcomes on some networks. The UEs' demands are [B, 1, K].

    Without `runtime`, detection runs wholly in torch, and has second derivatives.
    """

    def __init__(
        self, c: LinkCoefficients, wanted_nats: Tensor, priority: Tensor, detection: Detection, runtime: bool = True
    ) -> None:
        self.detection = detection
        self.runtime = runtime
        self.coefficients = c
        self._wanted_nats = wanted_nats
        self._priority = priority
        self.has_echoes = False
        """Some outcome was asked for what needs the closed form, which is dear."""

    @cached_property
    def bps_per_nat(self) -> Tensor:
        """[B, 1]"""
        return _own(self.coefficients.bps_per_nat)

    def outcome(self, given: Any) -> "Outcome":
        """At some `Arguments`. Of a single network, they may hold any number of rows."""
        outcome = object.__new__(Outcome)
        vars(outcome)["_source"] = self, given
        return outcome

    def value_of(self, name: str, given: Any) -> Tensor:
        """One field of that outcome. It is the function's own, which may change it in place."""
        match name:
            case "sinr":
                return given.log_sinr.exp()
            case "rate_bps":
                return self.bps_per_nat * nats_of(given.log_sinr)
            case "effective_sir":
                return given.log_sir.clamp_max(math.log(_HIGHEST_SIR)).exp()
            case "beam_snr" | "sent_w":
                return getattr(given, name).clone()
            case "data_power_w" | "sensing_power_w":
                matrices = _for_autograd(self.coefficients).unpack(given.power_w)
                return _rows(matrices[name == "sensing_power_w"], given)
            case "received_w":
                if not self.coefficients.sources:
                    raise InputError("received_w needs coefficients from link_coefficients, which know the noise")
                noise_w = given.power_w.new_tensor([[own.network.noise_w] for own in self.coefficients.sources])
                measured = totals(_for_autograd(self.coefficients), given.power_w)
                return _rows((measured.signal + measured.disturbance - 1)[:, 0] * noise_w, given)
            case "budget_w":
                return _own(self.coefficients.ap_power_w).expand_as(given.sent_w).clone()
            case "wanted_rate_bps":
                return (self.bps_per_nat * _own(self._wanted_nats)).expand_as(given.log_sinr).clone()
            case "priority":
                return _own(self._priority).expand_as(given.log_sinr).clone()
        raise AttributeError(f"'Outcome' object has no attribute '{name}'")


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
    _source: tuple[Setting, Any] | None = field(default=None, repr=False)

    def _read(self, name: str) -> Tensor:
        if self._source is None or name.startswith("_"):
            raise AttributeError(f"'Outcome' object has no attribute '{name}'")
        setting, given = self._source
        return setting.value_of(name, given)

    @cached_property
    def data_power_w(self) -> Tensor:
        """[B, K, M]"""
        return self._read("data_power_w")

    @cached_property
    def sensing_power_w(self) -> Tensor:
        """[B, L, M]"""
        return self._read("sensing_power_w")

    @cached_property
    def received_w(self) -> Tensor:
        """[B, K] the mean power of all that reaches each UE: its signal, the other UEs' and the beams, but no noise."""
        return self._read("received_w")

    @cached_property
    def _echoes(self) -> tuple[Echoes, Any]:
        if self._source is None:
            raise InputError("this Outcome was not made from a network; isacnet.outcome makes one")
        setting, given = self._source
        setting.has_echoes = True
        return Echoes(setting.coefficients, setting.detection, given.power_w, setting.runtime), given

    @cached_property
    def _detection_score(self) -> Tensor:
        echoes, given = self._echoes
        return _rows(echoes.score(), given)

    @cached_property
    def detection(self) -> Tensor:
        """[B, L] each target's chance of detection, in closed form: by `lrt` if the call has it, else `glrt-local`."""
        return torch.special.ndtr(self._detection_score)

    @cached_property
    def position_error_m(self) -> Tensor:
        """[B, L] the Cramér–Rao bound on each target's position from the same paths, at most 10⁶.

        It takes the paths to be told apart and the clocks to agree, and means something only if the target is detected.
        """
        echoes, given = self._echoes
        return _rows(echoes.position_error_m(), given)

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> Tensor:
            return vars(self).setdefault(name, self._read(name))
