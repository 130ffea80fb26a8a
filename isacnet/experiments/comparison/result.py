"""Running a comparison, and writing it."""

import warnings
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

from isacnet.config import Detection, validated
from isacnet.errors import InputError, IsacnetWarning
from isacnet.experiments.comparison.drop import Case, Drop, Job, run_drop
from isacnet.experiments.comparison.summary import add_shares, summarise, trade_offs
from isacnet.experiments.policy_spec import PolicySpec
from isacnet.files.results import write_csv
from isacnet.parallel import Workers, check_device
from isacnet.physics.network import Network
from isacnet.policies.registry import UserPolicy, checked_floor
from isacnet.storage import PathLike, check_folder, versions, write_json

FORMAT_VERSION = 1
_MOST_NOTES = 8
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


def _notes(drops: list[Drop], job: Job) -> list[str]:
    counts = Counter(note for drop in drops for note in dict.fromkeys(drop.notes))
    notes = [f"{note} (in {count} of {len(drops)} drops)" for note, count in counts.most_common(_MOST_NOTES)]
    if len(counts) > _MOST_NOTES:
        notes.append(f"{len(counts) - _MOST_NOTES} more warnings are not shown")
    if job.detection and job.detection.false_alarm * (job.detection.trials + 1) < 0.999:
        notes.append(
            f"{job.detection.trials} trials are too few to measure a threshold for that false-alarm rate, "
            "so detection rates may be too high"
        )
    return notes


def run_comparison(cases: Sequence[Case], job: Job, workers: Workers, source: dict[str, Any]) -> Comparison:
    names = [spec.name for spec in job.policies]
    if not cases or not names:
        raise InputError("a comparison needs at least one network and one policy")
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise InputError(f"the policy '{repeated[0]}' is listed twice")
    check_device(job.device)
    drops = workers.map(partial(run_drop, job), [replace(cases[0], keep_powers=True), *cases[1:]], "Comparing")

    def first(policy: str) -> str | None:
        return next((spec.name for spec in job.policies if spec.policy == policy), None)

    reference, baseline = first("optimal") or job.stored, first("fpc")
    rows = []
    for drop in drops:
        add_shares(drop, reference)
        for name, entry in drop.entries.items():
            row = entry.row | {
                "drop": drop.name,
                "policy": name,
                "floor_reachable": drop.reachable,
                "sir_ceiling_db": drop.ceiling_db,
            }
            rows.append({column: row.get(column) for column in _COLUMNS})
    reachable, unreachable = ([drop for drop in drops if drop.reachable == wanted] for wanted in (True, False))
    policies = summarise(reachable)
    summary: dict[str, Any] = {
        "format_version": FORMAT_VERSION,
        "drops": len(drops),
        "reachable_drops": len(reachable),
        "unreachable_drops": len(unreachable),
        "sir_floor_db": job.sir_floor_db,
        "reference": reference,
        "policies": policies,
        "unreachable_policies": summarise(unreachable),
        "trade_offs": trade_offs(policies, baseline or names[0]) if policies else [],
        "notes": _notes(drops, job),
        "source": source,
        "policy_options": {spec.name: spec.options for spec in job.policies},
        "detection": job.detection and job.detection.model_dump(),
        "versions": versions(),
    }
    for note in summary["notes"]:
        warnings.warn(note, IsacnetWarning, stacklevel=3)
    return Comparison(rows, summary, drops)


def _same(network: Network) -> Network:
    return network


def compare(
    networks: Iterable[Network],
    policies: Sequence[str | UserPolicy] | Mapping[str, str | UserPolicy] = ("gnn", "fpc", "optimal"),
    sir_floor_db: float | None = -5.0,
    *,
    trials: int = 100,
    seed: int = 0,
    device: str = "cpu",
    **detection: Any,
) -> Comparison:
    """Score policies on the same networks.

    A policy is a name with any options (`"fpc:kappa_c=0.5"`) or a function as for `allocate`; a mapping gives them
    your own names. `detection` takes the keys of a config's `detection` section; `trials=0` skips the GLRT.
    """
    named = policies.items() if isinstance(policies, Mapping) else [(None, policy) for policy in policies]
    specs = tuple(PolicySpec.parse(policy, name) for name, policy in named)
    settings = validated(Detection, detection | {"trials": trials}) if trials else None
    cases = [Case(f"network {index}", partial(_same, network), seed + index) for index, network in enumerate(networks)]
    return run_comparison(
        cases, Job(specs, checked_floor(sir_floor_db), settings, str(device)), Workers(), {"seed": seed}
    )
