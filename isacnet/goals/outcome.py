"""`Outcome`: what a goal's function is given. Each of its values is worked out when it is first read."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import torch
from torch import Tensor

from isacnet.physics.coefficients import LinkCoefficients, Sizes
from isacnet.physics.formulas import nats_of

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


class Setting:
    """What no powers change of the outcomes on some networks. The UEs' demands are [B, 1, K]."""

    def __init__(self, c: LinkCoefficients, wanted_nats: Tensor, priority: Tensor) -> None:
        self.coefficients = c
        self._wanted_nats = wanted_nats
        self._priority = priority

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

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> Tensor:
            if self._source is None or name.startswith("_"):
                raise AttributeError(f"'Outcome' object has no attribute '{name}'")
            setting, given = self._source
            return vars(self).setdefault(name, setting.value_of(name, given))
