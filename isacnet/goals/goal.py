"""What the powers are for. Others ask a `Goal` what it needs, and never which one it is."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor

from isacnet.compiled.arrays import Coefficients
from isacnet.compiled.rounds import GoalNumbers, goal_numbers
from isacnet.config import Config, Detection, GoalSetting, validated, without_none
from isacnet.config.goals import (
    DEMANDS,
    OWN_FLOOR,
    WANTED_RATE_BPS,
    FloorLike,
    NamedGoal,
    echoes_alone,
    least_power,
    named_goal,
)
from isacnet.goals.any_utility import FlatSlopes, FunctionTerms, Probe, WattSlopes
from isacnet.goals.constraints import Constraint, Constraints, least_log_sinr
from isacnet.goals.given import (
    CLOSED_FORM_SETTINGS,
    ECHO_SETTINGS,
    OF_UES,
    Demand,
    check_each,
    checked_closed_form,
    checked_floor,
    checked_settings,
    own_constraints,
    own_utility,
)
from isacnet.goals.mean import MeanTerms
from isacnet.goals.outcome import Outcome
from isacnet.goals.own_code import OwnUtility
from isacnet.goals.service import ServiceTerms, service_worth
from isacnet.goals.terms import Terms
from isacnet.goals.watch import service_part
from isacnet.physics.coefficients import LinkCoefficients, demands
from isacnet.physics.formulas import NEPER_PER_DB, measure
from isacnet.physics.network import Network
from isacnet.physics.radar import blocks_in
from isacnet.support.errors import InputError, located
from isacnet.support.identity import NOVELTY
from isacnet.support.text import figure

Utility = Callable[[Outcome], Tensor]


@dataclass(frozen=True, init=False)
class Goal:
    """A utility to maximise, with an optional floor under every target's effective SIR, and optional constraints.

    `Goal("balanced", sensing_weight=0.3, sir_floor_db=-8.0)` takes a name's defaults, with changes. The names are
    service, watch, balanced, max-min, proportional-fair, sum-rate, energy-efficiency, least-power and sensing-first.

    `Goal(function)` takes any differentiable function from an `Outcome` to a tensor [B]. Write it on a log scale, so
    that exp(U − U') is a share. It has no floor unless you give one:

        Goal(lambda outcome: outcome.rate_bps.log().mean(-1) - 0.05 * outcome.sent_w.sum(-1))

    `min_rate_bps` is the least rate of each UE, or of all that state none themselves; the last two names need one.
    `constraints` are further functions by name, whose margins [B, n] are on a log scale and must be at least 0:

        Goal("sum-rate", min_rate_bps=2e6, constraints={"position": lambda o: (2.0 / o.position_error_m).log()})

    `samples`, `dwell_s`, `rcs_dbsm` and `echo_gain` set the echoes' SNR, with the meanings and defaults of `detect`.
    `wanted_rate_bps` and `priority` are for `service` and for functions: one for each UE, or a number for all that
    state none themselves. `amplifier_efficiency` and `fixed_power_w`, which each AP draws, are for energy-efficiency.
    `detection` holds further settings of `detect`, for `watch` and for functions, such as `{"false_alarm": 1e-6}`.
    What is left out follows the call that the goal is used in. `code_digest` is for the records of stored results.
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
    amplifier_efficiency: float | None = field(metadata=NOVELTY, repr=False)
    fixed_power_w: float | None = field(metadata=NOVELTY, repr=False)
    code_digest: str | None = field(metadata=NOVELTY, repr=False)
    detection: tuple[tuple[str, Any], ...] | None = field(metadata=NOVELTY, repr=False)
    min_rate_bps: Demand = field(metadata=NOVELTY, repr=False)
    constraints: tuple[tuple[str, str], ...] | None = field(metadata=NOVELTY, repr=False)
    """The name of each, with the digest of its code."""

    def __init__(
        self,
        name: str | Utility | OwnUtility = "max-min",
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
        amplifier_efficiency: float | None = None,
        fixed_power_w: float | None = None,
        code_digest: str | None = None,
        detection: Any = None,
        min_rate_bps: ArrayLike | None = None,
        constraints: Mapping[str, Constraint] | None = None,
    ) -> None:
        own = own_utility(name, code_digest)
        label: Any = own.name if own else name
        row = named_goal(label)
        floor = {} if sir_floor_db is OWN_FLOOR else {"sir_floor_db": checked_floor(sir_floor_db)}
        given = without_none(fairness=fairness, sensing_weight=sensing_weight)
        given |= without_none(wanted_rate_bps=wanted_rate_bps, priority=priority, min_rate_bps=min_rate_bps)
        given |= without_none(amplifier_efficiency=amplifier_efficiency, fixed_power_w=fixed_power_w)
        given |= without_none(samples=samples, rcs_dbsm=rcs_dbsm, echo_gain=echo_gain, dwell_s=dwell_s)
        with located(f"goal '{label}'"):
            given = checked_settings(label, given) | floor
            given |= {} if detection is None else {"detection": checked_closed_form(detection)}
            functions = {} if constraints is None else own_constraints(constraints)
            given |= {"constraints": functions} if functions else {}

        echo_defaults = {key: Detection.model_fields[key].default for key in ECHO_SETTINGS}
        defaults = {"fairness": 0.0, "sensing_weight": row.sensing_weight, "sir_floor_db": row.sir_floor_db}
        values = defaults | echo_defaults | dict(row.terms) | given | {"name": label, "code_digest": own and own.digest}
        values["constraints"] = tuple((name, own.digest) for name, own in functions.items()) or None
        vars(self).update({f.name: values.get(f.name) for f in fields(self)}, _given=given, _own=own)
        # A user's function may read `detection` too, but its stored results were told apart without these.
        vars(self)["detection"] = self.detection or None if row.watches or functions else None
        if not self.uses_echo_snr:
            # They then change nothing, and must not tell equal goals apart.
            vars(self).update(echo_gain=echo_defaults["echo_gain"], dwell_s=None)

    @classmethod
    def of(cls, config: Config) -> "Goal":
        """A config's goal, with its floor and its detection settings."""
        echo = config.detection.model_dump(include=set(ECHO_SETTINGS), exclude_unset=True)
        return cls(**config.goal.model_dump(), sir_floor_db=config.sir_floor_db, **echo)

    # Its settings

    def given(self, *names: str) -> dict[str, Any]:
        """Those of these settings that were given, and not left at their defaults."""
        return {name: value for name, value in vars(self)["_given"].items() if name in names}

    def as_given(self) -> dict[str, Any]:
        """What `Goal(**…)` takes to make it again, with the rest still left to the call. It holds no code."""
        recorded = without_none(constraints=self.constraints)
        return {"name": self.name, "code_digest": self.code_digest} | vars(self)["_given"] | recorded

    def changed(self, **changes: Any) -> "Goal":
        return Goal(self._own_code or self.name, **vars(self)["_given"] | changes) if changes else self

    def with_floor(self, sir_floor_db: FloorLike) -> "Goal":
        same = sir_floor_db is OWN_FLOOR or (isinstance(sir_floor_db, float) and sir_floor_db == self.sir_floor_db)
        return self if same else self.changed(sir_floor_db=sir_floor_db)

    def as_service(self, sensing_weight: float) -> "Goal":
        """`service` with this goal's demands, echoes, floor and constraints."""
        shared = self.given(*OF_UES, *ECHO_SETTINGS, "sir_floor_db", "constraints")
        if self.constraints:
            shared["detection"] = self.closed_form.model_dump(include=set(CLOSED_FORM_SETTINGS), exclude_unset=True)
        return Goal("service", sensing_weight=sensing_weight, **shared)

    def with_code_of(self, named: "Goal") -> "Goal":
        """The goal of a stored result, with its function from the goal that the user has `named`."""
        if self.constraints and self.constraints != named.constraints:
            names = ", ".join(name for name, _ in self.constraints)
            raise InputError(f"it was made under constraints of your own ({names}); give the same ones in goal=")
        if not self._own_code:
            return self.changed(**named.given("constraints") if self.constraints else {})
        if named.name == self.name and named.code_digest != self.code_digest:
            raise InputError(f"it was made for another version of the goal {self.name}")
        if named.code_digest != self.code_digest:
            self.check_loaded()
        return Goal(named._own_code or named.name, **vars(self)["_given"] | named.given("detection", "constraints"))

    def record(self) -> dict[str, Any]:
        """What `Goal(**record)` takes. Later settings go without saying while they are not used."""
        first = ("name", "fairness", "sensing_weight", "sir_floor_db", "samples", "rcs_dbsm")
        record = {f.name: getattr(self, f.name) for f in fields(self)}
        return {key: value for key, value in record.items() if key in first or value not in (None, "radar-equation")}

    def __str__(self) -> str:
        plain = Goal(self.name, code_digest=self.code_digest).record()
        settings = self.record()
        settings |= dict(settings.pop("detection", ()))
        if self.constraints:
            settings["constraints"] = " and ".join(name for name, _ in self.constraints)
        changes = [f"{key}={_worded(value)}" for key, value in settings.items() if value != plain.get(key)]
        return self.name + (f" ({', '.join(changes)})" if changes else "")

    # What it needs

    @cached_property
    def _row(self) -> NamedGoal:
        return named_goal(self.name)

    @property
    def _own_code(self) -> OwnUtility | None:
        return vars(self)["_own"]

    @property
    def meaning(self) -> str:
        return self._row.meaning

    @cached_property
    def form(self) -> str:
        """How its utility is written: as a weighted `mean`, as `service`, or as a `function`."""
        return self._row.form

    @property
    def detector(self) -> str | None:
        """The one that leads in plans and reports, if the goal has a preference."""
        return self._row.detector

    @property
    def exponent(self) -> float:
        return self._row.exponent

    @property
    def echo_scale(self) -> float:
        """Samples × RCS in m², for one block."""
        return self.samples * 10 ** (self.rcs_dbsm / 10)

    @cached_property
    def is_max_min(self) -> bool:
        """Only the worst UE counts."""
        return self.fairness == 1 and not self.sensing_weight and not self.is_constrained

    @cached_property
    def is_local(self) -> bool:
        """Each node knows its own slopes, so local rounds can pursue it."""
        return self._row.is_local and not self.is_constrained

    @property
    def puts_wanted_rates_first(self) -> bool:
        """Its UEs' term is that of `service`."""
        return self._row.is_local

    @cached_property
    def is_constrained(self) -> bool:
        """It has least rates, or constraints of the user's."""
        return self.min_rate_bps is not None or bool(self.constraints)

    @property
    def unconstrained(self) -> "Goal":
        """With its utility and its floor alone."""
        return self.changed(min_rate_bps=None, constraints=None) if self.is_constrained else self

    @property
    def needs_min_rate(self) -> bool:
        """Its utility cares nothing for the UEs."""
        return self._row.needs_min_rate

    @property
    def counts_only_watts(self) -> bool:
        """Its utility is minus the log of all that is sent."""
        return self._row.function is least_power and not self.sensing_weight

    @property
    def has_own_code(self) -> bool:
        """Its utility or a constraint is a user's function."""
        return bool(self._own_code or self.constraints)

    @cached_property
    def watches(self) -> bool:
        """Its sensing term is in the targets' chances of detection."""
        return self._row.watches

    @property
    def is_sum_over_nodes(self) -> bool:
        """No UE's worth depends on a far one's, so a network can be planned in tiles."""
        is_sum = self.is_local or not (self.form == "function" or self.fairness or self.exponent)
        return is_sum and self.sir_floor_db is None and not self.is_constrained

    @cached_property
    def has_demands(self) -> bool:
        """It is steered by the UEs' wanted rates and priorities."""
        return self.wanted_rate_bps is not None

    @cached_property
    def uses_echo_snr(self) -> bool:
        """The size of the targets and the dwell can change its best powers."""
        return bool(self.sensing_weight or self.has_own_code)

    @cached_property
    def gains_from_scaling_up(self) -> bool:
        """Raising all powers alike never lowers it. A function may put a price on watts, or limit them."""
        return (self.form != "function" or self._row.function is echoes_alone) and not self.constraints

    def needs_beams(self, c: LinkCoefficients) -> bool:
        """Any echo meets a lone target's floor, so there only the utility calls for power."""
        if self.sensing_weight or self.constraints or (self.sir_floor_db is not None and c.num_targets > 1):
            return True
        return bool(self._own_code) and self.probe(c).reads("log_sir", "beam_snr", "power_w")

    def left_to_search(self, c: LinkCoefficients) -> tuple[LinkCoefficients, "Goal"]:
        """The problem without a floor that any echo meets, and without targets if nothing calls for beams."""
        problem = c if self.needs_beams(c) else c.without_targets()
        return problem, self if c.num_targets > 1 else self.with_floor(None)

    @property
    def _constraint_functions(self) -> tuple[tuple[str, Any], ...]:
        return tuple((name, own.function) for name, own in vars(self)["_given"].get("constraints", {}).items())

    def check_loaded(self) -> None:
        for name in (name for name, function in self._constraint_functions if not function):
            raise InputError(f"the constraint '{name}' is a user's own, and its code is never loaded from a result")
        if self._own_code and not self._own_code.function:
            raise InputError(
                f"the goal {self.name} is a user's own, and its code is never loaded from a config or a result; "
                f'give it yourself, as --goal {self.name} or goal="{self.name}" or Goal(function)'
            )

    def probe(self, c: LinkCoefficients) -> Probe:
        """A function's value and slopes where each AP splits its budget evenly. A call asks for them several times."""
        kept = vars(c).get("_probe")
        if kept is None or kept[0] is not self:
            kept = vars(c)["_probe"] = self, self._function_terms(c).probe(c)
        return kept[1]

    def check(self, c: LinkCoefficients) -> None:
        """Refuse a function that no search could follow on these networks."""
        if self._own_code:
            self._function_terms(c).check(self.probe(c))
        if self.constraints:
            self.constraint_terms(c).check(c)

    # The UEs' demands

    @cached_property
    def for_each_ue(self) -> dict[str, tuple[float, ...]]:
        """The demands that it gives for each UE, by name."""
        return {name: getattr(self, name) for name in DEMANDS if isinstance(getattr(self, name), tuple)}

    def bound(self, network: Network) -> tuple[Network, "Goal"]:
        """Demands for each UE move from the goal to the network, so that they follow its UEs into any part of it."""
        return self.heeding([network])._with_demands_moved(network)

    def _with_demands_moved(self, network: Network) -> tuple[Network, "Goal"]:
        each = self.for_each_ue
        if not each:
            return network, self
        for name, values in each.items():
            check_each(name, values, network.num_ues, getattr(network, f"ue_{name}"))
            network = replace(network, check=False, **{f"ue_{name}": np.array(values)})  # type: ignore[arg-type]
        return network, self.changed(**dict.fromkeys(each))

    def with_stated_min_rates(self) -> "Goal":
        """For UEs of which some state a least rate. A rate of 0 for the others makes the goal a constrained one."""
        return self.changed(min_rate_bps=0.0) if self.min_rate_bps is None else self

    def heeding(self, networks: Iterable[Network]) -> "Goal":
        """The goal on some networks. Least rates that their UEs state are constraints under any goal."""
        goal = self
        for network in networks:
            goal = goal.with_stated_min_rates() if network.has_min_rates else goal
            if self.needs_min_rate and not self.min_rates_of(network).any():
                raise InputError(
                    f"the goal {self.name} needs a least rate; give --min-mbps, min_rate_bps= or a column min_mbps"
                )
            if self._row.function is echoes_alone and not (network.num_targets and self.sensing_weight):
                raise InputError(f"the goal {self.name} needs targets, and a sensing weight above 0")
        return goal

    def min_rates_of(self, network: Network) -> np.ndarray:
        """[K] each UE's least rate, or 0."""
        stated = network.ue_min_rate_bps
        if isinstance(self.min_rate_bps, tuple):
            check_each("min_rate_bps", self.min_rate_bps, network.num_ues, stated)
        usual = np.zeros(network.num_ues) + (self.min_rate_bps or 0)
        return usual if stated is None else np.where(np.isnan(stated), usual, stated)

    def least_log_sinr(self, c: LinkCoefficients) -> np.ndarray:
        """[B, K] what the least rates call for, or minus infinity. [B, 0] if the goal has none."""
        if self.min_rate_bps is None:
            return np.zeros((len(c), 0))
        if not c.sources:
            rates = np.zeros((len(c), c.num_ues)) + self.min_rate_bps
            return least_log_sinr(rates, c.bps_per_nat[:, 0].numpy(force=True))
        each = [(self.min_rates_of(own.network)[own.ues], own.network.bps_per_nat) for own in c.sources]
        return np.array([least_log_sinr(*pair) for pair in each])

    def demands_of(self, network: Network) -> tuple[np.ndarray, np.ndarray]:
        """Each UE's wanted rate and priority. Reports use the rate under any goal."""
        network, goal = self._with_demands_moved(network)
        stated = demands([network])[0]
        usual = [[goal.wanted_rate_bps or WANTED_RATE_BPS], [goal.priority or 1]]
        wanted, priority = np.where(np.isnan(stated), usual, stated)
        return wanted, priority

    def _filled(self, stated: np.ndarray) -> np.ndarray:
        """The wanted rates and the priorities [..., 2, K], where the networks have `stated` some or NaN."""
        usual = np.empty(stated.shape)
        for row, (name, default) in enumerate(zip(DEMANDS, (WANTED_RATE_BPS, 1.0), strict=True)):
            values = getattr(self, name) or default
            if isinstance(values, tuple):
                check_each(name, values, stated.shape[-1], stated[..., row, :])
            usual[..., row, :] = values
        np.copyto(usual, stated, where=stated == stated)
        return usual

    def _demand_tensors(self, c: LinkCoefficients) -> tuple[Tensor, Tensor]:
        """Each UE's wanted ln(1 + SINR) and its priority, [B, 1, K]."""
        demand = torch.from_numpy(self._filled(c.demand.numpy(force=True))).to(c.demand)
        return demand[:, :1] / c.bps_per_nat, demand[:, 1:]

    # Its utility

    def utility(self, coefficients: LinkCoefficients, power_w: Tensor) -> Tensor:
        """U of each network, [B], at link powers [B, D, K + L], whatever the floor and constraints. Differentiable.

        U = f · log min SE + (1 − f) · log mean SE + w · mean over the beams of log(1 + SNR), with SE = log₂(1 + SINR),
        fairness f and sensing weight w. The mean of the SEs is geometric; for sum-rate it is arithmetic.

        For service, U = (Σ priority · (log x − 4 log(1 + x⁻³)) + w Σ log(1 + SNR))/K, with x = rate/wanted + 0.02.
        For watch, w Σ sigmoid(1.5 (Φ⁻¹(chance of detection) − 1.2)) over the targets stands for the beams' sum.
        A function's value, or the log of the bits per joule, gets the same sensing term as the first form.
        """
        self.check_loaded()
        return self.unconstrained_terms(coefficients).utility(coefficients, measure(coefficients, power_w)).flatten()

    def ue_terms(self, network: Network, sinr: np.ndarray, before: np.ndarray) -> np.ndarray:
        """Roughly each UE's part of U near the SINRs `before`, for telling which local change helped.

        A power mean stands for the minimum, and the geometric mean for a function.
        """
        nats = np.log1p(sinr.clip(1e-9))
        if self.puts_wanted_rates_first:
            wanted, priority = self.demands_of(network)
            return priority * service_worth(nats * network.bps_per_nat / wanted) / len(sinr)
        order = self.exponent - 1e-3 - 3 * self.fairness
        return nats**order / (order * (np.log1p(before[before > 0].clip(1e-9)) ** order).sum())

    def terms(self, c: LinkCoefficients) -> Terms:
        """This goal as tensors, for the networks of `c`."""
        terms = self.unconstrained_terms(c)
        return terms._replace(constraints=self.constraint_terms(c)) if self.is_constrained else terms

    def constraint_terms(self, c: LinkCoefficients) -> Constraints:
        """Its constraints alone."""
        least = torch.from_numpy(self.least_log_sinr(c)).to(c.ap.device)
        return Constraints(least, self._constraint_functions, self._function_terms(c)._replace(sensing_term=""))

    def unconstrained_terms(self, c: LinkCoefficients) -> Terms:
        """Its utility and its floor alone."""
        if self.form == "function":
            return self._function_terms(c)
        if self.form == "service":
            return ServiceTerms(*self._mean_terms(c)[:6], *self._demand_tensors(c))
        return self._mean_terms(c)

    def _mean_terms(self, c: LinkCoefficients) -> MeanTerms:
        terms = self.batch(c.signal)
        if self.echo_gain == "path-gains":
            terms = terms._replace(echo_scale=terms.echo_scale / c.radar_factor)
        if self.dwell_s:
            blocks = torch.from_numpy(blocks_in(self.dwell_s, c.blocks_per_s.numpy(force=True)))
            terms = terms._replace(echo_scale=terms.echo_scale * blocks.to(terms.echo_scale))
        return terms

    def _function_terms(self, c: LinkCoefficients) -> FunctionTerms:
        function: Any = self._own_code and self._own_code.function
        if self.puts_wanted_rates_first:
            function = service_part
        elif self._row.function:
            function = partial(self._row.function, **{term: getattr(self, term) for term in self._row.terms})
        sensing_term = "" if not self.sensing_weight else "detection" if self.watches else "beams"
        terms = *self._mean_terms(c)[:6], *self._demand_tensors(c)
        return FunctionTerms(*terms, self.name, function, sensing_term, self.closed_form)

    def outcome_terms(self, c: LinkCoefficients, detection: Detection) -> FunctionTerms:
        """Terms with this goal's demands, that only serve to make an `Outcome` under some settings."""
        echo = Goal(service_part, **detection.model_dump(include=set(ECHO_SETTINGS)))
        terms = *echo._mean_terms(c)[:6], *self._demand_tensors(c)
        return FunctionTerms(*terms, self.name, service_part, "", detection)

    @cached_property
    def closed_form(self) -> Detection:
        """The settings that its `Outcome.detection` goes by."""
        settings = {name: getattr(self, name) for name in ECHO_SETTINGS} | {"detector": self.detector or "glrt-local"}
        return validated(Detection, settings | dict(self.given("detection").get("detection", ())))

    def flat_slopes(self, c: LinkCoefficients) -> FlatSlopes | WattSlopes | None:
        """For a goal whose slopes the kernels do not know, what gives them."""
        if self.counts_only_watts:
            return WattSlopes(c)
        return FlatSlopes(self._function_terms(c), c) if self.form == "function" else None

    @cached_property
    def compiled(self) -> GoalNumbers:
        """This goal for the kernels. Demands for each UE go beside it, from `demand_in`."""
        usual: Any = (1, 1) if self.for_each_ue else (self.wanted_rate_bps or WANTED_RATE_BPS, self.priority or 1)
        echoes = self.dwell_s or 0, self.echo_gain == "path-gains"
        return goal_numbers(self.form, (*self.numbers(), *usual), *echoes, self.is_constrained)

    def demand_in(self, c: Coefficients) -> np.ndarray:
        """[2, K] the wanted rates and the priorities that are given for each UE of one network, or NaN."""
        return self._filled(c.demand) if self.for_each_ue else c.demand

    def batch(self, like: Tensor) -> MeanTerms:
        """The part of `terms` that is the same for all of `len(like)` networks."""
        repeated = np.repeat(self.numbers(), len(like)).reshape(-1, len(like), 1, 1)
        return MeanTerms(*torch.from_numpy(repeated).to(like).unbind())

    def numbers(self) -> tuple[float, ...]:
        """The first six fields of `MeanTerms`."""
        floored = self.sir_floor_db is not None
        log_floor = (self.sir_floor_db or 0) * NEPER_PER_DB
        return self.fairness, self.exponent, self.sensing_weight, self.echo_scale, floored, log_floor


def _worded(value: Any) -> str:
    if isinstance(value, tuple):
        return "each UE's own"
    return figure(value, 4) if isinstance(value, float) else str(value).lower()


GoalLike = Goal | GoalSetting | str | Utility | None
MAX_MIN = Goal()
