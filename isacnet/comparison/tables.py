"""A comparison's summary as tables, the same on the terminal and in the report."""

from collections.abc import Callable
from typing import Any

from isacnet.comparison.drop import ANSWERS, BESIDE, shown_with
from isacnet.comparison.failures import RULE
from isacnet.comparison.summary import floors_known
from isacnet.comparison.verdict import measures
from isacnet.pages.tables import Columns, Rows, TextTable, in_ms, percent, shown, table_of
from isacnet.support.text import counted, duration, proven


def _interval(bounds: list[float] | None) -> str:
    return "–" if bounds is None else f"{100 * bounds[0]:.1f}–{100 * bounds[1]:.1f}"


def _share(key: str) -> Callable[[dict[str, Any]], str]:
    return lambda p: shown((p["share_of_optimum"] or {}).get(key), ".1f", 100)


_SHARES: Columns = {
    "Mean": _share("mean"),
    "95% interval": lambda p: _interval((p["share_of_optimum"] or {}).get("mean_interval")),
    "Median": _share("median"),
    "5th percentile": _share("percentile_5"),
    "Worst": _share("worst"),
    "Mean, floor ignored": percent("mean_share_ignoring_floor"),
}
_RATES: Columns = {
    "Min rate (Mb/s)": ("mean_min_rate_bps", "#.3g", 1e-6),
    "5th pct. (Mb/s)": ("percentile_5_rate_bps", "#.3g", 1e-6),
    "Median rate (Mb/s)": ("mean_median_rate_bps", "#.3g", 1e-6),
    "Sum rate (Mb/s)": ("mean_sum_rate_bps", ",.1f", 1e-6),
    "Wanted rate met (%)": percent("served_share"),
    "Floors met (%)": percent("floors_met"),
    "Constraints met (%)": percent("constraints_met"),
    "Power (W)": ("mean_power_w", ".3g"),
    "On beams (%)": percent("mean_sensing_power_share"),
    "Time (ms)": in_ms("mean_time_s"),
}
_SENSING: Columns = {
    "Median SCNR (dB)": ("median_scnr_db", ".1f"),
    "Median SICNR (dB)": ("median_sicnr_db", ".1f"),
    "Detected (%)": percent("detection_rate"),
    "95% interval": lambda p: _interval(p["detection_rate_interval"]),
    "Position error (m)": ("median_position_error_m", ".3g"),
    "Nominal: detected (%)": percent("nominal_detection_rate"),
    "Nominal: false alarms (%)": percent("nominal_false_alarm_rate"),
}
_APART: Columns = {key: cell for key, cell in _RATES.items() if not key.startswith(("Floors", "On"))} | {
    "Median lowest SIR (dB)": ("median_min_effective_sir_db", ".2f"),
    "Median SICNR (dB)": _SENSING["Median SICNR (dB)"],
    "Detected (%)": _SENSING["Detected (%)"],
}


def _with_constraints_if_any(columns: Columns, rows: Rows) -> Columns:
    has_some = any(row.get("constraints_met") is not None for row in rows)
    return {key: cell for key, cell in columns.items() if has_some or not key.startswith("Constraints")}


def _table(title: str, policies: dict[str, dict[str, Any]], columns: Columns, note: str = "") -> TextTable:
    if failed := ", ".join(f"{name} {own['failed_drops']}" for name, own in policies.items() if own["failed_drops"]):
        note = f"{note} Failed drops: {failed}. {RULE}".strip()
    rows = [p | {"name": name} for name, p in policies.items()]
    return table_of(title, rows, {"Policy": "name"} | _with_constraints_if_any(columns, rows), note)


def _detected(leading: str) -> Columns:
    return {
        f"{detector}: {words}": percent(f"{BESIDE[detector]}_{key}")
        for detector in reversed(shown_with(leading))
        for words, key in (("all targets", "detection_rate"), ("worst target", "worst_target_detection_rate"))
    }


def _trouble(summary: dict[str, Any]) -> str:
    counts = []
    for key, label in (
        ("solver_failures", "Solver failures"),
        ("fallbacks", "Finished by a solver"),
        ("constraints_unreachable_drops", "Least rates proven unreachable"),
        ("unsettled_drops", "Not settled"),
    ):
        groups = summary["policies"], summary["unreachable_policies"]
        totals = {name: sum(group[name][key] for group in groups if group) for name in groups[0] or groups[1]}
        if some := ", ".join(f"{name} {count}" for name, count in totals.items() if count):
            counts.append(f"{label}: {some}.")
    return " ".join(counts)


def _proofs(policies: dict[str, dict[str, Any]]) -> str:
    """Only for the policies that have a bound on every drop."""
    return " ".join(
        f"On every drop, the minimum SINR of {name} is {proven(own['largest_gap_to_bound'])}."
        for name, own in policies.items()
        if own["proven_drops"] == own["drops"]
    )


def _answers_table(summary: dict[str, Any]) -> list[TextTable]:
    """Each model on its own answer and with the last step, so that a rival can be compared like for like."""
    rows = [
        own[prefix] | {"name": name, "answer": words} | ({} if is_floored else {"floors_met": None})
        for name, own in summary["policies"].items()
        for is_floored in [summary["about"][name]["goal"]["sir_floor_db"] is not None]
        for prefix, words in ANSWERS.items()
        if own.get(prefix)
    ]
    columns: Columns = {"Model": "name", "Scored": "answer", "Share (%)": _share("mean"), "Worst": _share("worst")}
    columns |= {name: _RATES[name] for name in ("Min rate (Mb/s)", "Floors met (%)", "Constraints met (%)")}
    note = (
        "The last step solves what a model has missed. Everywhere else a model of your own stands on its own answer, "
        "and the bundled one has the last step."
    )
    columns = _with_constraints_if_any(columns, rows)
    return [table_of("Models on their own answers, and with the last step", rows, columns, note)] if rows else []


def _holes(policies: dict[str, dict[str, Any]]) -> Columns:
    """Columns only where there is something to count."""
    counts = {"UEs without service": "unserved_ues", "Targets unseen": "unseen_targets"}
    return {heading: key for heading, key in counts.items() if any(p[key] for p in policies.values())}


def looked_for(detection: dict[str, Any]) -> str:
    """The targets' size and the dwell, which belong beside every figure of detection."""
    dwell_s = detection.get("dwell_s")
    return f"{detection['rcs_dbsm']:g} dBsm in {duration(dwell_s) if dwell_s else 'one block'}"


def brief_table(summary: dict[str, Any]) -> TextTable:
    """All on one screen."""
    policies, detection = summary["policies"] or summary["unreachable_policies"], summary["detection"]
    columns: Columns = {"Share (%)": _share("mean"), "Time (ms)": _RATES["Time (ms)"]}
    columns |= {"Min (Mb/s)": _RATES["Min rate (Mb/s)"], "Median (Mb/s)": _RATES["Median rate (Mb/s)"]}
    columns["Floors (%)"] = _RATES["Floors met (%)"]
    columns["Constraints (%)"] = _RATES["Constraints met (%)"]
    note = "Share: of the optimum for the policy's goal. A missed floor or constraint counts as zero."
    if any(own.get("own_answer") and own["share_of_optimum"] for own in policies.values()):
        columns["Own"] = lambda own: _share("mean")(own["own_answer"]) if own.get("own_answer") else "–"
        note += " Own: a model's share without the last step."
    for measure in measures(policies)[2:]:
        columns["Detected (%)"] = percent(measure.key)
        note += f" The last column is {measure.words}, for targets of {looked_for(detection)}."
    drops = next(iter(policies.values()))["drops"]
    scope = f" whose floor is {'' if summary['policies'] else 'un'}reachable" if summary["unreachable_drops"] else ""
    return _table(
        f"Means over {counted(drops, 'drop')}{scope}",
        floors_known(summary["about"], policies),
        columns,
        f"{note} {_trouble(summary)}".strip(),
    )


def summary_tables(summary: dict[str, Any]) -> list[TextTable]:
    policies, floor, tables = summary["policies"], summary["sir_floor_db"], []
    if policies:
        floored = any(about["goal"]["sir_floor_db"] is not None for about in summary["about"].values())
        columns = {key: cell for key, cell in _RATES.items() if floored or not key.startswith("Floors")} | _holes(
            policies
        )
        scope = "" if floor is None else f" whose floor of {floor:g} dB is reachable"
        note = "Means over the drops; the 5th percentile is over all their UEs."
        note = " ".join(filter(None, [note, _proofs(policies), _trouble(summary)]))
        if "UEs without service" in columns:
            note += " The minimum is over the UEs with service."
        title = f"Rates and power, over {counted(summary['reachable_drops'], 'drop')}{scope}"
        tables.append(_table(title, floors_known(summary["about"], policies), columns, note))
    if d := any(p["detection_rate"] is not None for p in policies.values()) and summary["detection"]:
        title = f"Targets detected (%), of {looked_for(d)}, at {100 * d['false_alarm']:g}% false alarms"
        note = f"{d['trials']} trials a drop. The worst target is that of each drop, averaged over the drops."
        tables.append(_table(title, policies, _detected(d["detector"]), note))
    if shared := {name: p for name, p in policies.items() if p["share_of_optimum"]}:
        references = " or ".join(dict.fromkeys(summary["about"][name]["reference"] for name in shared))
        note = f"Against {references}, with the same goal and roles. A missed floor or constraint counts as zero."
        tables.append(_table("Share of the optimum (%)", shared, _SHARES, note))
    tables += _answers_table(summary)
    if d:
        note = (
            "Detected: with a measured threshold where the Gamma law fails. Nominal: at the Gamma law's threshold. "
            "Medians are over all targets; that of the position's error, a Cramér–Rao bound, is over the drops'."
        )
        tables.append(_table(f"Sensing in detail: {d['detector']}", policies, _SENSING, note))
    if gains := summary["roles_and_powers"]:
        rows = [[g["policy"], g["measure"], *(g["text"][key] for key in ("powers", "roles", "both"))] for g in gains]
        note = (
            f"Against {gains[0]['baseline']}. Roles: the same policy on chosen roles, against itself on the given ones."
        )
        tables.append(
            TextTable("The gains of powers and of roles", ["Policy", "Measure", "Powers", "Roles", "Both"], rows, note)
        )
    if apart := summary["unreachable_policies"]:
        title = (
            f"Counted apart: {summary['unreachable_drops']} of {summary['drops']} drops, floor {floor:g} dB unreachable"
        )
        note = "Policies that honour the floor aim just under the ceiling. " + ("" if policies else _trouble(summary))
        tables.append(_table(title, apart, _APART | _holes(apart), note))
    return tables
