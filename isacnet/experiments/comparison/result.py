"""Running a comparison, and writing it."""

import warnings
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

from isacnet.config import Detection, validated
from isacnet.errors import InputError, IsacnetWarning, located
from isacnet.experiments.comparison.drop import GIVEN_ROLES, Case, Drop, Job, run_drop
from isacnet.experiments.comparison.summary import add_shares, summarise
from isacnet.experiments.comparison.verdict import gains_apart, trade_offs, verdict
from isacnet.formats.journal import Journal, Step
from isacnet.formats.writers import write_csv
from isacnet.parallel import Workers, check_device
from isacnet.physics.goal import OWN_FLOOR, FloorLike, GoalLike, as_goal
from isacnet.physics.network import Network, check_network
from isacnet.policies.registry import UserPolicy
from isacnet.policies.spec import PolicySpec
from isacnet.readers.guards import damage
from isacnet.roles import search
from isacnet.storage import PathLike, check_folder, versions, write_json

FORMAT_VERSION = 1
_MOST_NOTES = 8
_SIZES = ("ues", "aps", "targets", "antennas")
_COLUMNS = [
    "drop",
    "policy",
    "status",
    "floor_reachable",
    "floor_met",
    "sir_ceiling_db",
    "share_of_optimum",
    "share_ignoring_floor",
    "min_rate_bps",
    "median_rate_bps",
    "min_effective_sir_db",
    "power_w",
    "sensing_power_share",
    "median_scnr_db",
    "median_sicnr_db",
    "detection_rate",
    "nominal_detection_rate",
    "nominal_false_alarm_rate",
    "gap_to_bound",
    "solver_failures",
    "used_fallback",
    "time_s",
    "goal",
    "roles",
    "utility",
    "sum_rate_bps",
    "worst_target_detection_rate",
    "glrt_detection_rate",
    "glrt_worst_target_detection_rate",
    "nulling_detection_rate",
    "nulling_worst_target_detection_rate",
    "unserved_ues",
    "unseen_targets",
    "settled",
]


@dataclass(frozen=True)
class Comparison:
    rows: list[dict[str, Any]]
    """One for each drop and policy, as in results.csv."""
    summary: dict[str, Any]
    """As in summary.json."""
    _drops: list[Drop] = field(repr=False)

    def write(self, folder: PathLike, overwrite: bool = False) -> None:
        """Write results.csv, summary.json, report.html and the report's figures as PDF."""
        from isacnet.experiments.comparison.report import write_report

        folder = Path(folder)
        check_folder(folder, overwrite)
        write_csv(folder / "results.csv", _COLUMNS, (list(row.values()) for row in self.rows))
        write_json(folder / "summary.json", self.summary)
        write_report(folder, self._drops, self.summary)


def _notes(drops: list[Drop], detection: dict[str, Any] | None) -> list[str]:
    counts = Counter(note for drop in drops for note in dict.fromkeys(drop.notes))
    notes = [f"{note} (in {count} of {len(drops)} drops)" for note, count in counts.most_common(_MOST_NOTES)]
    if len(counts) > _MOST_NOTES:
        notes.append(f"{len(counts) - _MOST_NOTES} more warnings are not shown")
    if detection and detection["false_alarm"] * (detection["trials"] + 1) < 0.999:
        notes.append(
            f"{detection['trials']} trials are too few to measure a threshold for that false-alarm rate, "
            "so detection rates may be too high"
        )
    return notes


def _agenda(cases: Sequence[Case], job: Job, source: dict[str, Any]) -> dict[str, Any]:
    """All that a comparison is about, as plain data."""
    contenders = job.contenders()
    if not cases or not contenders:
        raise InputError("a comparison needs at least one network and one policy")
    if repeated := [name for name, count in Counter(c.name for c in contenders).items() if count > 1]:
        raise InputError(f"the policy '{repeated[0]}' is listed twice")
    yardsticks = [c for c in contenders if c.spec.policy == "optimal"]
    yardsticks += [c for c in contenders if c.spec.name == job.stored]
    return {
        "cases": [[case.name, case.seed] for case in cases],
        "goal": job.goal.record(),
        "policies": {
            name: {
                "policy": spec.policy if spec.built_in else None,
                "options": spec.options,
                "goal": goal.record(),
                "roles": roles,
                "reference": next((c.name for c in yardsticks if (c.goal, c.roles) == (goal, roles)), None),
                "identity": spec.identity(),
            }
            for name, spec, goal, roles in contenders
        },
        "detection": job.detection and job.detection.model_dump(),
        "source": source,
    }


def _assembled(agenda: dict[str, Any], steps: list[Step]) -> Comparison:
    drops, about, rows = [Drop.from_step(step) for step in steps], agenda["policies"], []
    for drop in drops:
        add_shares(drop, {name: policy["reference"] for name, policy in about.items()})
        for name, entry in drop.entries.items():
            row = entry.row | {"drop": drop.name, "policy": name, "roles": about[name]["roles"]}
            row |= {
                "floor_reachable": drop.reachable,
                "sir_ceiling_db": drop.ceiling_db,
                "goal": about[name]["goal"]["name"],
            }
            rows.append({column: row.get(column) for column in _COLUMNS})
    reachable, unreachable = ([drop for drop in drops if drop.reachable == wanted] for wanted in (True, False))
    policies, apart = summarise(reachable), summarise(unreachable)
    given = [name for name in about if about[name]["roles"] == "given"]
    baseline = next((name for name in given if about[name]["policy"] == "fpc"), given[0])
    references = [policy["reference"] for policy in about.values() if policy["goal"] == agenda["goal"]]
    summary: dict[str, Any] = {
        "format_version": FORMAT_VERSION,
        "drops": len(drops),
        "reachable_drops": len(reachable),
        "unreachable_drops": len(unreachable),
        "sir_floor_db": agenda["goal"]["sir_floor_db"],
        "reference": next(iter(references), None),
        "policies": policies,
        "unreachable_policies": apart,
        "trade_offs": trade_offs(policies, baseline) if policies else [],
        "notes": _notes(drops, agenda["detection"]),
        "source": agenda["source"],
        "policy_options": {name: policy["options"] for name, policy in about.items()},
        "detection": agenda["detection"],
        "versions": versions(),
        "goal": agenda["goal"],
        "about": {
            name: {k: policy[k] for k in ("policy", "goal", "roles", "reference")} for name, policy in about.items()
        },
        "sizes": {
            name: [min(sizes), max(sizes)] for name, *sizes in zip(_SIZES, *(d.shape for d in drops), strict=True)
        },
        "verdict": verdict(policies or apart, baseline),
        "roles_and_powers": gains_apart(policies, baseline, GIVEN_ROLES),
    }
    for note in summary["notes"]:
        warnings.warn(note, IsacnetWarning, stacklevel=4)
    return Comparison(rows, summary, drops)


def _keys(agenda: dict[str, Any]) -> list[str]:
    return [f"drop-{index:06d}" for index in range(len(agenda["cases"]))]


def run_comparison(
    cases: Sequence[Case],
    job: Job,
    workers: Workers,
    source: dict[str, Any],
    out: Path | None = None,
    overwrite: bool = False,
    command: str = "compare",
    write: Callable[[Comparison, Path], None] = lambda result, out: result.write(out, overwrite=True),
) -> Comparison:
    """With `out`, each drop is kept there as it finishes, a killed run is resumed, and the result is written."""
    agenda = _agenda(cases, job, source)
    check_device(job.device)
    work = partial(run_drop, replace(job, policies=tuple(spec.portable() for spec in job.policies)))
    cases = [replace(cases[0], keep_powers=True), *cases[1:]]
    if out is None:
        return _assembled(agenda, workers.map(work, cases, "Comparing"))
    journal = Journal(out, command, agenda)
    journal.begin(overwrite)
    result = _assembled(agenda, journal.fill(workers, work, dict(zip(_keys(agenda), cases, strict=True)), "Comparing"))
    write(result, out)
    journal.finish()
    return result


def stored_comparison(out: Path, command: str = "compare") -> Comparison:
    journal = Journal.finished(out, command)
    with located(out), damage("steps"):
        return _assembled(journal.agenda, journal.read(_keys(journal.agenda)))


def _same(network: Network) -> Network:
    return network


def compare(
    networks: Iterable[Network],
    policies: Sequence[str | UserPolicy] | Mapping[str, str | UserPolicy] = ("gnn", "fpc", "optimal"),
    sir_floor_db: FloorLike = OWN_FLOOR,
    *,
    goal: GoalLike = None,
    choose_roles: bool = False,
    detection: float | None = None,
    trials: int = 100,
    seed: int = 0,
    device: str = "cpu",
    **settings: Any,
) -> Comparison:
    """Score policies on the same networks, by a goal as for `allocate`.

    A policy is a name with any options (`"fpc:kappa_c=0.5"`), which may include a goal of its own
    (`"gnn:goal=balanced"`), or a function as for `allocate`; a mapping gives them your own names. With `choose_roles`
    or a `detection` probability, each runs on chosen roles and on the given ones. `settings` are the keys of a config's
    `detection` section; `trials=0` skips the GLRTs.
    """
    named = policies.items() if isinstance(policies, Mapping) else [(None, policy) for policy in policies]
    specs, networks = tuple(PolicySpec.parse(policy, name) for name, policy in named), list(networks)
    for network in networks:
        check_network(network)
    checked = validated(Detection, settings | {"trials": trials or 1})
    floor_given, goal, chooser = sir_floor_db is not OWN_FLOOR, as_goal(goal, sir_floor_db, checked), None
    if choose_roles or detection is not None:
        chooser = partial(search.choose_roles, goal=goal, detection=detection, **settings)
    cases = [Case(f"network {index}", partial(_same, network), seed + index) for index, network in enumerate(networks)]
    job = Job(specs, goal, checked if trials else None, str(device), floor_given=floor_given, choose_roles=chooser)
    return run_comparison(cases, job, Workers(), {"seed": seed})
