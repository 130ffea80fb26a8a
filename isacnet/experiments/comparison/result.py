"""What a comparison is about, and its result."""

import warnings
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from isacnet.detection.choice import for_comparing
from isacnet.errors import InputError, IsacnetWarning
from isacnet.experiments.comparison.drop import GIVEN_ROLES, Case, Drop, Job
from isacnet.experiments.comparison.summary import add_shares, summarise
from isacnet.experiments.comparison.verdict import gains_apart, trade_offs, verdict
from isacnet.formats.journal import Step
from isacnet.formats.writers import write_csv
from isacnet.storage import PathLike, check_folder, locked, versions, write_json

FORMAT_VERSION = 1
_MOST_NOTES = 8
_SIZES = ("ues", "aps", "targets", "antennas")
_COLUMNS = """
    drop policy status floor_reachable floor_met sir_ceiling_db share_of_optimum share_ignoring_floor min_rate_bps
    median_rate_bps min_effective_sir_db power_w sensing_power_share median_scnr_db median_sicnr_db detection_rate
    nominal_detection_rate nominal_false_alarm_rate gap_to_bound solver_failures used_fallback time_s goal roles utility
    sum_rate_bps worst_target_detection_rate glrt_detection_rate glrt_worst_target_detection_rate nulling_detection_rate
    nulling_worst_target_detection_rate unserved_ues unseen_targets settled percentile_5_rate_bps served_share
    local_detection_rate local_worst_target_detection_rate
""".split()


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

        with locked(folder := Path(folder)):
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


def agenda_of(cases: Sequence[Case], job: Job, source: dict[str, Any]) -> dict[str, Any]:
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
        "goal": job.setup.goal.record(),
        "policies": {
            name: {
                "policy": spec.policy if spec.built_in else None,
                "options": spec.options,
                "goal": goal.record(),
                "roles": roles,
                "reference": next((c.name for c in yardsticks if (c.goal, c.roles) == (goal, roles)), None),
                "identity": spec.identity(goal),
            }
            for name, spec, goal, roles in contenders
        },
        "detection": for_comparing(job.setup).model_dump() if job.detects else None,
        "source": source | {"roles_for_detection": job.roles.probability} if job.roles else source,
    }


def assembled(agenda: dict[str, Any], steps: list[Step]) -> Comparison:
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
