"""What the powers are for."""

from dataclasses import dataclass, fields, replace
from numbers import Real
from typing import Any

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor

from isacnet.config import Config, Detection, GoalSetting, validated, without_none
from isacnet.config.goals import OWN_FLOOR, WANTED_RATE_BPS, FloorLike, check_terms, named_goal
from isacnet.goals.utility import GoalBatch, ServiceBatch, Terms
from isacnet.physics.arrays import typed
from isacnet.physics.checks import check_demand
from isacnet.physics.coefficients import LinkCoefficients, demands
from isacnet.physics.formulas import NEPER_PER_DB, log_sinr, totals
from isacnet.physics.network import Network
from isacnet.physics.radar import blocks_in
from isacnet.support.errors import InputError, located
from isacnet.support.text import counted, figure


def checked_floor(sir_floor_db: Any) -> float | None:
    if sir_floor_db is None:
        return None
    if isinstance(sir_floor_db, bool) or not isinstance(sir_floor_db, Real) or not abs(float(sir_floor_db)) <= 100:
        raise InputError(f"sir_floor_db must be a number from -100 to 100, or none, not {sir_floor_db!r}")
    return float(sir_floor_db)


ECHO_SETTINGS = ("samples", "rcs_dbsm", "echo_gain", "dwell_s")
DEMANDS = ("wanted_rate_bps", "priority")
Demand = float | tuple[float, ...] | None


def _checked_demand(name: str, given: ArrayLike) -> Demand:
    values = typed(name, given, float)
    if values.ndim > 1 or not values.size or isinstance(given, bool):
        raise InputError(f"{name} must be one number, or one for each UE")
    check_demand(name, values)
    return tuple(values.tolist()) if values.ndim else values.item()


@dataclass(frozen=True, init=False)
class Goal:
    """A utility to maximise, and an optional floor under every target's effective SIR.

    `Goal("balanced", sensing_weight=0.3, sir_floor_db=-8.0)` takes a name's defaults, with changes. The names are
    service, balanced, max-min, proportional-fair and sum-rate. `samples`, `dwell_s`, `rcs_dbsm` and `echo_gain` set the
    echoes' SNR, with the meanings and defaults of `detect`. Those left out follow the call that the goal is used in.

    `service` takes `wanted_rate_bps` and `priority`: one for each UE, or a number for all that state none themselves.
    """

    name: str
    fairness: float
    sensing_weight: float
    sir_floor_db: float | None
    samples: int
    rcs_dbsm: float
    echo_gain: str
    wanted_rate_bps: Demand
    priority: Demand
    dwell_s: float | None

    def __init__(
        self,
        name: str = "max-min",
        *,
        fairness: float | None = None,
        sensing_weight: float | None = None,
        sir_floor_db: FloorLike = OWN_FLOOR,
        samples: int | None = None,
        rcs_dbsm: float | str | None = None,
        echo_gain: str | None = None,
        wanted_rate_bps: ArrayLike | None = None,
        priority: ArrayLike | None = None,
        dwell_s: float | None = None,
    ) -> None:
        row, weights = named_goal(name), without_none(fairness=fairness, sensing_weight=sensing_weight)
        echo = without_none(samples=samples, rcs_dbsm=rcs_dbsm, echo_gain=echo_gain, dwell_s=dwell_s)
        floor = {} if sir_floor_db is OWN_FLOOR else {"sir_floor_db": checked_floor(sir_floor_db)}
        with located(f"goal '{name}'"):
            given = validated(GoalSetting, weights | {"name": name}).model_dump(include=set(weights)) | floor
            given |= validated(Detection, echo).model_dump(include=set(echo))
            check_terms(name, fairness, wanted_rate_bps, priority)
            for key, value in without_none(wanted_rate_bps=wanted_rate_bps, priority=priority).items():
                given[key] = _checked_demand(key, value)
        defaults = row._asdict() | {key: Detection.model_fields[key].default for key in ECHO_SETTINGS}
        vars(self).update({f.name: (defaults | given).get(f.name) for f in fields(self)}, name=name, _given=given)
        if not self.sensing_weight:
            # They then change nothing, and must not tell equal goals apart.
            vars(self).update(echo_gain=defaults["echo_gain"], dwell_s=None)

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
        """Samples × RCS in m², for one block."""
        return self.samples * 10 ** (self.rcs_dbsm / 10)

    @property
    def is_max_min(self) -> bool:
        """Only the worst UE counts."""
        return self.fairness == 1 and not self.sensing_weight

    @property
    def is_service(self) -> bool:
        return self.wanted_rate_bps is not None

    def bound(self, network: Network) -> tuple[Network, "Goal"]:
        """Demands for each UE move from the goal to the network, so that they follow its UEs into any part of it."""
        each = {name: value for name in DEMANDS if isinstance(value := getattr(self, name), tuple)}
        for name, values in each.items():
            _check_each(name, values, network.num_ues, getattr(network, f"ue_{name}"))
            network = replace(network, check=False, **{f"ue_{name}": np.array(values)})  # type: ignore[arg-type]
        return network, self.changed(**dict.fromkeys(each))

    def demands_of(self, network: Network) -> tuple[np.ndarray, np.ndarray]:
        """Each UE's wanted rate and priority. Reports use the rate under any goal."""
        network, goal = self.bound(network)
        stated, usual = demands([network])[0], [[goal.wanted_rate_bps or WANTED_RATE_BPS], [goal.priority or 1]]
        wanted, priority = np.where(np.isnan(stated), usual, stated)
        return wanted, priority

    def needs_beams(self, num_targets: int) -> bool:
        """Any echo meets a lone target's floor, so there only a sensing weight calls for power."""
        return bool(self.sensing_weight) or (self.sir_floor_db is not None and num_targets > 1)

    def utility(self, coefficients: LinkCoefficients, power_w: Tensor) -> Tensor:
        """U of each network, [B], at link powers [B, D, K + L]. Differentiable. The floor is no part of it.

        U = f · log min SE + (1 − f) · log mean SE + w · mean over the beams of log(1 + SNR), with SE = log₂(1 + SINR),
        fairness f and sensing weight w. The mean of the SEs is geometric; for sum-rate it is arithmetic.

        For service, U = (Σ priority · (log x − 4 log(1 + x⁻³)) + w Σ log(1 + SNR))/K, with x = rate/wanted + 0.02.
        """
        level = log_sinr(totals(coefficients, power_w))
        return self.terms(coefficients).utility(coefficients, level, power_w).flatten()

    def terms(self, c: LinkCoefficients) -> Terms:
        """This goal as tensors, for the networks of `c`."""
        terms = self.batch(c.signal)
        if self.echo_gain == "path-gains":
            terms = terms._replace(echo_scale=terms.echo_scale / c.radar_factor)
        if self.dwell_s:
            blocks = torch.from_numpy(blocks_in(self.dwell_s, c.blocks_per_s.numpy(force=True)))
            terms = terms._replace(echo_scale=terms.echo_scale * blocks.to(terms.echo_scale))
        if not self.is_service:
            return terms
        demand = c.demand.numpy(force=True).copy()
        for row, name in enumerate(DEMANDS):
            if isinstance(values := getattr(self, name), tuple):
                _check_each(name, values, c.num_ues, demand[:, row])
            np.copyto(demand[:, row], values, where=np.isnan(demand[:, row]))
        parts = demand[:, :1] / c.bps_per_nat.numpy(force=True), demand[:, 1:]
        wanted, priority = (torch.from_numpy(part).to(c.ap.device) for part in parts)
        return ServiceBatch(wanted, priority, *terms[2:])

    def batch(self, like: Tensor) -> GoalBatch:
        """The part of `terms` that is the same for all of `len(like)` networks."""
        return GoalBatch(
            *torch.from_numpy(np.repeat(self.numbers(), len(like)).reshape(-1, len(like), 1, 1)).to(like).unbind()
        )

    def numbers(self) -> tuple[float, ...]:
        """The fields of `GoalBatch`."""
        floored = self.sir_floor_db is not None
        log_floor = (self.sir_floor_db or 0) * NEPER_PER_DB
        return self.fairness, self.exponent, self.sensing_weight, self.echo_scale, floored, log_floor

    def with_floor(self, sir_floor_db: FloorLike) -> "Goal":
        same = sir_floor_db is OWN_FLOOR or (isinstance(sir_floor_db, float) and sir_floor_db == self.sir_floor_db)
        return self if same else self.changed(sir_floor_db=sir_floor_db)

    def record(self) -> dict[str, Any]:
        """What `Goal(**record)` takes. Later settings go without saying while they are not used."""
        record = {f.name: getattr(self, f.name) for f in fields(self)}
        usual = {"echo_gain": "radar-equation"} | dict.fromkeys((*DEMANDS, "dwell_s"))
        return {key: value for key, value in record.items() if (key, value) not in usual.items()}

    def __str__(self) -> str:
        plain = Goal(self.name).record()
        changes = [f"{key}={_worded(value)}" for key, value in self.record().items() if value != plain.get(key)]
        return self.name + (f" ({', '.join(changes)})" if changes else "")


def _worded(value: Any) -> str:
    if isinstance(value, tuple):
        return "each UE's own"
    return figure(value, 4) if isinstance(value, float) else str(value).lower()


def _check_each(name: str, values: tuple[float, ...], num_ues: int, stated: np.ndarray | None) -> None:
    if len(values) != num_ues:
        raise InputError(f"the goal has {len(values)} values of {name}, but the network has {counted(num_ues, 'UE')}")
    if stated is not None and not (np.isnan(stated) | np.isclose(stated, values, 1e-6, 0)).all():
        raise InputError(f"the goal and the network's UEs give different values of {name}; give them in one place")


GoalLike = Goal | GoalSetting | str | None
MAX_MIN = Goal()
