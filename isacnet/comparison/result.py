"""The result of a comparison."""

from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from isacnet.comparison.drop import GIVEN_ROLES, Drop
from isacnet.comparison.failures import count_failures
from isacnet.comparison.labels import labelled, labels_of
from isacnet.comparison.summary import add_shares, floors_known, summarise
from isacnet.comparison.tables import summary_tables
from isacnet.comparison.verdict import Evidence, gains_apart
from isacnet.formats.journal import Step
from isacnet.formats.writers import write_csv
from isacnet.pages.html import for_a_notebook
from isacnet.pages.latex import as_latex
from isacnet.support.storage import PathLike, check_folder, locked, versions, write_json, write_text
from isacnet.support.warning import warn

FORMAT_VERSION = 1
_MOST_NOTES = 8
_SIZES = ("ues", "aps", "targets", "antennas")
_COLUMNS = """
    drop policy status floor_reachable floor_met sir_ceiling_db share_of_optimum share_ignoring_floor min_rate_bps
    median_rate_bps min_effective_sir_db power_w sensing_power_share median_scnr_db median_sicnr_db detection_rate
    nominal_detection_rate nominal_false_alarm_rate gap_to_bound solver_failures used_fallback time_s goal roles utility
    sum_rate_bps worst_target_detection_rate glrt_detection_rate glrt_worst_target_detection_rate nulling_detection_rate
    nulling_worst_target_detection_rate unserved_ues unseen_targets settled percentile_5_rate_bps served_share
    local_detection_rate local_worst_target_detection_rate label lrt_detection_rate lrt_worst_target_detection_rate
    median_position_error_m own_answer_share_of_optimum own_answer_floor_met own_answer_min_rate_bps
    last_step_share_of_optimum last_step_floor_met last_step_min_rate_bps constraints_met least_margin_db
""".split()


@dataclass(frozen=True)
class Comparison:
    rows: list[dict[str, Any]]
    """One for each drop and policy, as in results.csv."""
    summary: dict[str, Any]
    """As in summary.json."""
    _drops: list[Drop] = field(repr=False)

    def _repr_html_(self) -> str:
        from isacnet.comparison.report import report

        return for_a_notebook(report(self._drops, self.summary))

    def latex(self) -> str:
        """The report's tables, as in tables.tex."""
        return as_latex(summary_tables(labelled(self.summary)))

    def write(self, folder: PathLike, overwrite: bool = False) -> None:
        """Write results.csv, summary.json, tables.tex, report.html and the report's figures as PDF."""
        from isacnet.comparison.report import report

        with locked(folder := Path(folder)):
            check_folder(folder, overwrite)
            write_csv(folder / "results.csv", _COLUMNS, (list(row.values()) for row in self.rows))
            write_json(folder / "summary.json", self.summary)
            write_text(folder / "tables.tex", self.latex())
            write_text(folder / "report.html", report(self._drops, self.summary, folder))


def _notes(drops: list[Drop], detection: dict[str, Any] | None) -> list[str]:
    counts = Counter(note for drop in drops for note in dict.fromkeys(drop.notes))
    notes = [f"{note} (in {count} of {len(drops)} drops)" for note, count in counts.most_common(_MOST_NOTES)]
    if len(counts) > _MOST_NOTES:
        notes.append(f"{len(counts) - _MOST_NOTES} more warnings are not shown")
    if detection and detection["false_alarm"] * (detection["trials"] + 1) < 0.999:
        notes.append(
            f"{detection['trials']} trials cannot reach a false-alarm rate of {detection['false_alarm']:g}. Detection "
            "rates hold where the threshold is exact, as it mostly is for lrt, glrt-local and glrt-nulling; where "
            "it is measured, they are too high"
        )
    return notes


def assembled(agenda: dict[str, Any], steps: list[Step]) -> Comparison:
    drops, about, rows = [Drop.from_step(step) for step in steps], agenda["policies"], []
    labels = labels_of(about)
    count_failures(drops)
    for drop in drops:
        drop.entries = {name: drop.entries[name] for name in about}
        add_shares(drop, {name: policy["reference"] for name, policy in about.items()})
        for name, entry in drop.entries.items():
            row = entry.row | {"drop": drop.name, "policy": name, "label": labels[name], "roles": about[name]["roles"]}
            row |= {
                "floor_reachable": drop.reachable,
                "sir_ceiling_db": drop.ceiling_db,
                "goal": about[name]["goal"]["name"],
            }
            rows.append({column: row.get(column) for column in _COLUMNS})
    reachable, unreachable = ([drop for drop in drops if drop.reachable == wanted] for wanted in (True, False))
    detector = {"detector": agenda["detection"] and agenda["detection"]["detector"]}
    policies, apart = (
        {name: own | detector for name, own in summarise(some).items()} for some in (reachable, unreachable)
    )
    given = [name for name in about if about[name]["roles"] == "given"]
    baseline = next((name for name in given if about[name]["policy"] == "fpc"), given[0])
    references = [policy["reference"] for policy in about.values() if policy["goal"] == agenda["goal"]]
    evidence = Evidence(
        floors_known(about, policies or apart), reachable or unreachable, labels_of(about, in_full=False)
    )
    summary: dict[str, Any] = {
        "format_version": FORMAT_VERSION,
        "drops": len(drops),
        "reachable_drops": len(reachable),
        "unreachable_drops": len(unreachable),
        "sir_floor_db": agenda["goal"]["sir_floor_db"],
        "reference": next(iter(references), None),
        "policies": policies,
        "unreachable_policies": apart,
        "trade_offs": evidence.trade_offs(baseline) if policies else [],
        "notes": _notes(drops, agenda["detection"]),
        "source": agenda["source"],
        "policy_options": {name: policy["options"] for name, policy in about.items()},
        "detection": agenda["detection"],
        "versions": versions(),
        "goal": agenda["goal"],
        "about": {
            name: {k: policy[k] for k in ("policy", "goal", "roles", "reference")} | {"label": labels[name]}
            for name, policy in about.items()
        },
        "sizes": {
            name: [min(sizes), max(sizes)] for name, *sizes in zip(_SIZES, *(d.shape for d in drops), strict=True)
        },
        "verdict": evidence.verdict(baseline),
        "roles_and_powers": gains_apart(policies, baseline, GIVEN_ROLES),
    }
    for note in summary["notes"]:
        warn(note, stacklevel=7)
    return Comparison(rows, summary, drops)
