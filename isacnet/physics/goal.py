"""What the powers are for. The utility and its derivatives are written only here."""

import math
from dataclasses import dataclass, fields
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from isacnet.config import Config, Detection, GoalSetting, validated, without_none
from isacnet.config.goals import OWN_FLOOR, FloorLike, named_goal
from isacnet.errors import InputError, located
from isacnet.physics.coefficients import LinkCoefficients
from isacnet.physics.formulas import NEPER_PER_DB, log_sinr, totals


def checked_floor(sir_floor_db: Any) -> float | None:
    if sir_floor_db is None:
        return None
    if isinstance(sir_floor_db, bool) or not isinstance(sir_floor_db, Real) or not abs(float(sir_floor_db)) <= 100:
        raise InputError(f"sir_floor_db must be a number from -100 to 100, or none, not {sir_floor_db!r}")
    return float(sir_floor_db)


ECHO_SETTINGS = ("samples", "rcs_dbsm", "echo_gain")


@dataclass(frozen=True, init=False)
class Goal:
    """A utility to maximise, and an optional floor under every target's effective SIR.

    `Goal("balanced", sensing_weight=0.3, sir_floor_db=-8.0)` takes a name's defaults, with changes. The names are
    max-min, balanced, proportional-fair and sum-rate. `samples`, `rcs_dbsm` and `echo_gain` set the echoes' SNR, with
    the meanings and defaults of `detect`. Those that are left out follow the call that the goal is used in.
    """

    name: str
    fairness: float
    sensing_weight: float
    sir_floor_db: float | None
    samples: int
    rcs_dbsm: float
    echo_gain: str

    def __init__(
        self,
        name: str = "max-min",
        *,
        fairness: float | None = None,
        sensing_weight: float | None = None,
        sir_floor_db: FloorLike = OWN_FLOOR,
        samples: int | None = None,
        rcs_dbsm: float | None = None,
        echo_gain: str | None = None,
    ) -> None:
        row, weights = named_goal(name), without_none(fairness=fairness, sensing_weight=sensing_weight)
        echo = without_none(samples=samples, rcs_dbsm=rcs_dbsm, echo_gain=echo_gain)
        floor = {} if sir_floor_db is OWN_FLOOR else {"sir_floor_db": checked_floor(sir_floor_db)}
        with located(f"goal '{name}'"):
            given = validated(GoalSetting, weights | {"name": name}).model_dump(include=set(weights)) | floor
            given |= validated(Detection, echo).model_dump(include=set(echo))
        defaults = row._asdict() | {key: Detection.model_fields[key].default for key in ECHO_SETTINGS}
        vars(self).update({f.name: (defaults | given).get(f.name) for f in fields(self)}, name=name, _given=given)
        if not self.sensing_weight:
            # It then changes nothing, and must not tell equal goals apart.
            vars(self)["echo_gain"] = defaults["echo_gain"]

    @classmethod
    def of(cls, config: Config) -> "Goal":
        """A config's goal, with its floor and its detection settings."""
        echo = config.detection.model_dump(include=set(ECHO_SETTINGS), exclude_unset=True)
        return cls(**config.goal.model_dump(), sir_floor_db=config.sir_floor_db, **echo)

    def given(self, *names: str) -> dict[str, Any]:
        """Those of these settings that were given, and not left at their defaults."""
        return {name: value for name, value in vars(self)["_given"].items() if name in names}

    def changed(self, **changes: Any) -> "Goal":
        return Goal(self.name, **vars(self)["_given"] | changes) if changes else self

    @property
    def exponent(self) -> float:
        return float(named_goal(self.name).exponent)

    @property
    def echo_scale(self) -> float:
        """Samples × RCS in m²."""
        return self.samples * 10 ** (self.rcs_dbsm / 10)

    @property
    def is_max_min(self) -> bool:
        """Only the worst UE counts."""
        return self.fairness == 1 and not self.sensing_weight

    def needs_beams(self, num_targets: int) -> bool:
        """Any echo meets a lone target's floor, so there only a sensing weight calls for power."""
        return bool(self.sensing_weight) or (self.sir_floor_db is not None and num_targets > 1)

    def utility(self, coefficients: LinkCoefficients, power_w: Tensor) -> Tensor:
        """U of each network, [B], at link powers [B, D, K + L]. Differentiable. The floor is no part of it.

        U = f · log min SE + (1 − f) · log mean SE + w · mean over the beams of log(1 + SNR), with SE = log₂(1 + SINR),
        fairness f and sensing weight w. The mean of the SEs is geometric; for sum-rate it is arithmetic.
        """
        level = log_sinr(totals(coefficients, power_w))
        return self.terms(coefficients).utility(coefficients, level, power_w).flatten()

    def terms(self, c: LinkCoefficients) -> "GoalBatch":
        """This goal as tensors, for the networks of `c`."""
        terms = self.batch(c.signal)
        bare = self.echo_gain == "path-gains"
        return terms._replace(echo_scale=terms.echo_scale / c.radar_factor) if bare else terms

    def batch(self, like: Tensor) -> "GoalBatch":
        """The part of `terms` that is the same for all of `len(like)` networks."""
        return GoalBatch(*like.new_tensor(np.repeat(self.numbers(), len(like))).view(-1, len(like), 1, 1).unbind())

    def numbers(self) -> tuple[float, ...]:
        """The fields of `GoalBatch`."""
        floored = self.sir_floor_db is not None
        log_floor = (self.sir_floor_db or 0) * NEPER_PER_DB
        return self.fairness, self.exponent, self.sensing_weight, self.echo_scale, floored, log_floor

    def with_floor(self, sir_floor_db: FloorLike) -> "Goal":
        same = sir_floor_db is OWN_FLOOR or (isinstance(sir_floor_db, float) and sir_floor_db == self.sir_floor_db)
        return self if same else self.changed(sir_floor_db=sir_floor_db)

    def record(self) -> dict[str, Any]:
        """What `Goal(**record)` takes. The usual echo gain goes without saying, as in the files that had no other."""
        record = {f.name: getattr(self, f.name) for f in fields(self)}
        return {key: value for key, value in record.items() if (key, value) != ("echo_gain", "radar-equation")}

    def __str__(self) -> str:
        plain = Goal(self.name).record()
        changes = [
            f"{key}={format(value, '.4g') if isinstance(value, float) else str(value).lower()}"
            for key, value in self.record().items()
            if value != plain.get(key)
        ]
        return self.name + (f" ({', '.join(changes)})" if changes else "")


GoalLike = Goal | GoalSetting | str | None
MAX_MIN = Goal()


class GoalBatch(NamedTuple):
    """A goal for each network of a batch, as tensors [B, 1, 1]. `level` is always log SINR, [B, 1, K]."""

    fairness: Tensor
    exponent: Tensor
    """Of the power mean of the SEs: 0 is geometric, 1 arithmetic."""
    sensing_weight: Tensor
    echo_scale: Tensor
    """Samples × RCS"""
    floored: Tensor
    """1 or 0"""
    log_floor: Tensor

    def _beams(self, c: LinkCoefficients) -> tuple[Tensor, Tensor]:
        """The weight of one beam, and each link's SNR per watt."""
        count = (c.beam_snr > 0).to(c.beam_snr.dtype).sum((1, 2), keepdim=True)
        return self.sensing_weight / count.clamp_min(1), c.beam_snr * self.echo_scale

    def utility(self, c: LinkCoefficients, level: Tensor, power_w: Tensor, sharpness: float | None = None) -> Tensor:
        """U, [B, 1, 1]. With a `sharpness` the minimum is soft."""
        log_se = _nats(level).log() - math.log(math.log(2))
        worst = (
            log_se.amin(2, True) if sharpness is None else torch.logsumexp(-sharpness * log_se, 2, True) / -sharpness
        )
        geometric = self.exponent == 0
        power_mean = (self.exponent * log_se).exp().mean(2, True).log() / torch.where(geometric, 1, self.exponent)
        typical = torch.where(geometric, log_se.mean(2, True), power_mean)
        weight, snr = self._beams(c)
        echoes = weight * (snr * power_w).log1p().sum((1, 2), keepdim=True)
        return self.fairness * worst + (1 - self.fairness) * typical + echoes

    def ue_slopes(self, level: Tensor) -> tuple[Tensor, Tensor]:
        """∂U/∂level in two parts: that of the minimum, were this UE the worst; and that of the mean."""
        nats = _nats(level)
        slope = (level - nats).exp() / nats
        part = (self.exponent * nats.log()).exp()
        return self.fairness * slope, (1 - self.fairness) * slope * part / part.sum(2, True)

    def beam_slopes(self, c: LinkCoefficients, power_w: Tensor) -> Tensor:
        """∂U/∂power of the sensing term, [B, D, K + L]."""
        weight, snr = self._beams(c)
        return weight * snr / (1 + snr * power_w)

    def shortfall(self, log_sir: Tensor) -> Tensor:
        """log(floor/SIR); far below zero without a floor."""
        return self.floored * (self.log_floor - log_sir) - 10 * (1 - self.floored)


def _nats(level: Tensor) -> Tensor:
    """log(1 + SINR)"""
    return torch.nn.functional.softplus(level, threshold=40)
