"""One network under every policy."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from isacnet.config import Detection
from isacnet.detection.choice import for_comparing
from isacnet.detection.detect import DetectionResult, check_detectable, sweep_rcs
from isacnet.detection.outlook import has_position_error, position_errors_m
from isacnet.echoes.clutter import possible
from isacnet.formats.journal import Step
from isacnet.goals.goal import Goal
from isacnet.goals.setup import Setup
from isacnet.physics.formulas import NEPER_PER_DB, meets_floor
from isacnet.physics.masts import warn_of_deafened
from isacnet.physics.network import Network
from isacnet.policies.floor import floor_in_reach
from isacnet.policies.registry import check_size
from isacnet.policies.spec import PolicySpec
from isacnet.roles.choose import RoleWish, with_chosen_roles
from isacnet.scoring.allocation import Allocation
from isacnet.scoring.margins import are_met
from isacnet.scoring.metrics import Metrics, Scorer, decibel, service_figures
from isacnet.support.errors import InputError, located
from isacnet.support.identity import NOVELTY
from isacnet.support.parallel import Workers
from isacnet.support.warning import gathered

GIVEN_ROLES = " (given roles)"
# The detectors that stand side by side, and what their columns start with.
BESIDE = {"glrt": "glrt", "glrt-nulling": "nulling", "glrt-local": "local", "lrt": "lrt"}
# A model's two answers, by what their columns start with.
ANSWERS = {"own_answer": "on its own answer", "last_step": "with the last step"}

# Of false alarms in all trials. A measured threshold would then let through a hundred times too many.
_FAR_TOO_FEW = 0.01
_LAYOUT = "ap_position_m ue_position_m target_position_m ap_name ue_name target_name ap_power_w wrap_side_m".split()


def shown_with(detector: str) -> tuple[str, ...]:
    """The detectors that a comparison sets side by side, where this one leads."""
    return ("glrt-local", "lrt") if detector == "lrt" else ("glrt", "glrt-nulling", "glrt-local")


@dataclass(frozen=True)
class Case:
    """A network, by name. It is made only where it is worked on."""

    name: str
    load: Callable[[], Network | tuple[Network, Allocation, float]]
    """The network; from a label set also its stored allocation and that one's time."""
    seed: int
    keep_powers: bool = False
    contents: str = ""
    """The digest of its file."""
    before: Step | None = None
    """What an earlier run found. Only the policies that it lacks are run."""
    notes: tuple[str, ...] = field(default=(), compare=False)
    """What is known to be doubtful about the network."""


class Contender(NamedTuple):
    """A policy with the goal that it works for and is scored by."""

    name: str
    spec: PolicySpec
    goal: Goal
    roles: str
    """`given` or `chosen`"""


@dataclass(frozen=True)
class Job:
    policies: tuple[PolicySpec, ...]
    setup: Setup
    detects: bool = True
    device: str = "cpu"
    roles: RoleWish | None = None
    stored: str | None = None
    """The name of the policy whose allocations come with the cases."""
    second_detector: bool = True
    gain_error_db: float | None = field(default=None, metadata=NOVELTY)
    """What policies are told, in place of what the networks state."""

    @property
    def role_wish(self) -> RoleWish | None:
        """With the model of the policies that pursue the call's goal."""
        return self.roles and self.roles.by_model_of(
            [s for s in self.policies if s.goal(self.setup) == self.setup.goal]
        )

    def contenders(self) -> list[Contender]:
        """With chosen roles each policy runs twice, so that the gains of roles and of powers can be told apart."""
        passes = [("", "chosen"), (GIVEN_ROLES, "given")] if self.roles else [("", "given")]
        return [
            Contender(spec.name + suffix, spec, spec.goal(self.setup), roles)
            for suffix, roles in passes
            for spec in self.policies
        ]


@dataclass
class Entry:
    """One policy on one network. Without metrics it failed, and the drop's notes say why."""

    row: dict[str, Any]
    metrics: Metrics | None = None
    detection: DetectionResult | None = None
    links: dict[str, np.ndarray] | None = None
    """The two power matrices and `listens`, for the map."""


@dataclass
class Drop:
    name: str
    shape: list[int]
    reachable: bool
    ceiling_db: float
    entries: dict[str, Entry] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    layout: dict[str, np.ndarray] | None = None
    """Positions, names and budgets, for the map."""

    def step(self) -> Step:
        entries = {
            name: vars(entry) | {key: (part := getattr(entry, key)) and vars(part) for key in ("metrics", "detection")}
            for name, entry in self.entries.items()
        }
        for entry in entries.values():
            # No report needs it, and the stored steps do without.
            entry["metrics"] = entry["metrics"] and {k: v for k, v in entry["metrics"].items() if k != "disturbance_w"}
        return vars(self) | {"entries": entries}

    @classmethod
    def from_step(cls, step: Step) -> "Drop":
        entries = {
            name: Entry(
                e["row"],
                e["metrics"] and Metrics(**e["metrics"]),
                e["detection"] and DetectionResult(**e["detection"]),
                e["links"],
            )
            for name, e in step["entries"].items()
        }
        return replace(cls(**step), entries=entries)


def _detectors(network: Network, job: Job, notes: list[str]) -> list[Detection]:
    """The one that was asked for, then those beside it that this network allows."""
    if not (job.detects and network.num_targets):
        return []
    found = [possible(network, asked := for_comparing(job.setup))[0]]
    if found[0] != asked:
        notes.append("clutter is off for networks without positions, since it comes from the paths between APs")
    check_detectable(network, found[0])
    for name in (name for name in shown_with(asked.detector) if name != asked.detector and job.second_detector):
        try:
            check_detectable(network, settings := found[0].model_copy(update={"detector": name}))
            if name == "glrt" and settings.false_alarm * settings.trials < _FAR_TOO_FEW:
                raise InputError(f"{settings.trials} trials cannot measure its threshold for that false-alarm rate")
            found.append(settings)
        except InputError as error:
            notes.append(f"{name} is left out: {error}")
    return found


def network_of(job: Job, case: Case) -> Network:
    """A case's network, with the error of its gains as the job states it."""
    loaded = case.load()
    network = loaded if isinstance(loaded, Network) else loaded[0]
    return network.with_gain_error(job.gain_error_db)


def check_can_run(job: Job, case: Case) -> None:
    """Refuse now what would stop every drop of this size."""
    network = network_of(job, case)
    _detectors(network, job, [])
    for _, spec, goal, _ in job.contenders():
        if goal.heeding([network]).form == "function" or goal.constraints:
            goal.check(Scorer(network).covered)
        if spec.built_in and spec.name != job.stored:
            check_size(str(spec.policy), network)
        if spec.policy == "gnn" and spec.name != job.stored:
            spec.resolved(goal, bool(network.gain_error_db), job.device)


def _detected(seen: DetectionResult, prefix: str) -> dict[str, float]:
    rates = seen.calibrated_detection_rate
    return {f"{prefix}detection_rate": float(rates.mean()), f"{prefix}worst_target_detection_rate": float(rates.min())}


def _entry(
    scorer: Scorer, allocation: Allocation, goal: Goal, job: Job, detectors: list[Detection], seed: int
) -> Entry:
    """UEs without service are counted, and are zeros in the median and the sum. Unseen targets are never detected."""
    network, powers = scorer.network, (allocation.data_power_w, allocation.sensing_power_w)
    metrics, cover = scorer.metrics(*powers), scorer.coverage
    data_w, sensing_w = (float(power.sum()) for power in powers)
    wanted, _ = job.setup.goal.demands_of(network)
    row = {
        "status": allocation.status,
        "floor_met": meets_floor(scorer.lowest_sir(metrics), goal.sir_floor_db),
        "min_rate_bps": float(metrics.rate_bps[cover.served].min()),
        "median_rate_bps": float(np.median(metrics.rate_bps)),
        **service_figures(metrics.rate_bps, wanted),
        "sum_rate_bps": float(metrics.rate_bps.sum()),
        "utility": scorer.utility(goal, allocation),
        "min_effective_sir_db": float(decibel(scorer.lowest_sir(metrics))),
        "power_w": data_w + sensing_w,
        "sensing_power_share": sensing_w / (data_w + sensing_w or 1),
        "solver_failures": allocation.solver_failures,
        "used_fallback": allocation.used_fallback,
        "settled": allocation.settled,
        "gap_to_bound": allocation.gap,
        "unserved_ues": int((~cover.served).sum()),
        "unseen_targets": int((~cover.seen).sum()),
    }
    if margins := scorer.margins(goal, allocation):
        row |= {"constraints_met": are_met(margins), "least_margin_db": min(margins.values()) / NEPER_PER_DB}
    results = [sweep_rcs(network, powers, settings, [settings.rcs_dbsm], seed, job.device)[0] for settings in detectors]
    for settings, seen in zip(detectors, results, strict=True):
        if settings.detector in BESIDE:
            row |= _detected(seen, f"{BESIDE[settings.detector]}_")
    for seen in results[:1]:
        row |= _detected(seen, "") | {
            "median_scnr_db": float(np.median(decibel(seen.scnr))),
            "median_sicnr_db": float(np.median(decibel(seen.sicnr))),
            "nominal_detection_rate": float(seen.detection_rate.mean()),
            "nominal_false_alarm_rate": float(seen.false_alarm_rate.mean()),
        }
    for settings in detectors[:1]:
        if has_position_error(network, settings):
            row["median_position_error_m"] = float(np.median(position_errors_m(network, powers, settings)))
    return Entry(row, metrics, next(iter(results), None))


def _scored_as(spec: PolicySpec) -> PolicySpec:
    """The last step solves what a model has missed, so a user's model stands on its own answer."""
    return spec.own_answer() if spec.has_last_step and spec.weights else spec


def _both_answers(
    scorer: Scorer, spec: PolicySpec, goal: Goal, scored: dict[str, Any], job: Job, notes: list[str]
) -> dict[str, Any]:
    """A model's figures on its own answer and with the last step. `scored` is the row of one of the two."""
    row = dict[str, Any]()
    for prefix, own in zip(ANSWERS, (spec.own_answer(), spec), strict=True):
        found = scored
        # Local rounds have no last step but under a floor.
        is_local = goal.heeding([scorer.network]).is_local and goal.sir_floor_db is None
        is_scored = own == _scored_as(spec) or (is_local and not spec.weights)
        if not is_scored:
            try:
                with gathered():
                    allocation = own.allocate(scorer.network, goal, job.device)
            except Exception as error:
                notes.append(f"{spec.name} failed {ANSWERS[prefix]}: {type(error).__name__}: {error}")
                continue
            found = _entry(scorer, allocation, goal, job, detectors=[], seed=0).row
        kept = "utility", "floor_met", "min_rate_bps", "constraints_met"
        row |= {f"{prefix}_{name}": found[name] for name in kept if name in found}
    return row


def _gain_notes(network: Network) -> list[str]:
    """How to read the figures, where the gains are not exact."""
    if network.believed_gain_ratio is not None:
        return ["policies saw wrong gains and are scored on the true ones, where `optimal` is no longer the best"]
    if network.gain_error_db:
        return [
            f"the gains are stated to be uncertain by {network.gain_error_db:g} dB, but policies are scored on those "
            "same gains, where hedging only costs; to see what it gains, simulate the error with scenario.gain_error_db"
        ]
    return []


def run_drop(job: Job, case: Case) -> Step:
    loaded = case.load()
    given, *stored = [loaded] if isinstance(loaded, Network) else loaded
    assert isinstance(given, Network)
    given = given.with_gain_error(job.gain_error_db)
    before = Drop.from_step(case.before) if case.before else None
    entries, notes = (before.entries, before.notes) if before else ({}, [])
    with located(case.name), gathered() as said:
        networks = {"given": given}
        notes += [*case.notes, *_gain_notes(given)]
        job.setup.review("compare", [given], detects=job.detects or bool(job.roles and job.roles.probability))
        warn_of_deafened(given, by_name=False)
        job.setup.warn_of_idle_terms([own.goal for own in job.contenders()])
        if job.role_wish:
            networks["chosen"] = with_chosen_roles(given, job.setup, job.role_wish, case.seed, job.device, Workers())
        detectors = {roles: _detectors(network, job, notes) for roles, network in networks.items()}
        scorers = dict[str, Scorer]()
        for name, spec, goal, roles in [own for own in job.contenders() if own.name not in entries]:
            start = time.perf_counter()
            try:
                labelled = stored and spec.name == job.stored and roles == "given"
                allocation, seconds = stored if labelled else _scored_as(spec).timed(networks[roles], goal, job.device)
            except Exception as error:
                # A size limit or a bad checkpoint would stop every drop. Anything else is counted, and the run goes on.
                if isinstance(error, InputError | MemoryError) and spec.built_in:
                    raise
                notes.append(f"{name} failed: {type(error).__name__}: {error}")
                row = {"status": "failed", "floor_met": False, "min_rate_bps": 0.0}
                row |= {"constraints_met": False} if goal.heeding([given]).is_constrained else {}
                entries[name] = Entry(row | {"time_s": time.perf_counter() - start})
                continue
            assert isinstance(allocation, Allocation)
            scorer = scorers[roles] = scorers.get(roles) or Scorer(networks[roles])
            entries[name] = entry = _entry(scorer, allocation, goal, job, detectors[roles], case.seed)
            entry.row["time_s"] = seconds
            if spec.has_last_step and not labelled:
                entry.row |= _both_answers(scorer, spec, goal, entry.row, job, notes)
            if case.keep_powers:
                powers = {"data_power_w": allocation.data_power_w, "sensing_power_w": allocation.sensing_power_w}
                entry.links = powers | {"listens": networks[roles].listens}
        roles = list(networks)[-1]
        reach = floor_in_reach((scorers.get(roles) or Scorer(networks[roles])).covered, job.setup.goal.sir_floor_db)
    notes += said
    layout = (
        {name: value for name, value in given.stored_fields().items() if name in _LAYOUT} if case.keep_powers else None
    )
    return Drop(case.name, list(given.shape), not reach.unreachable, reach.ceiling_db, entries, notes, layout).step()
