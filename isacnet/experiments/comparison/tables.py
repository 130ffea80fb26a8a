"""A comparison's summary as tables, the same on the terminal and in the report."""

from collections.abc import Callable
from typing import Any

from isacnet.experiments.text_tables import TextTable, milliseconds, shown

Columns = dict[str, Callable[[dict[str, Any]], str]]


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
    "Mean, floor ignored": lambda p: shown(p["mean_share_ignoring_floor"], ".1f", 100),
}
_RATES: Columns = {
    "Mean min rate (Mb/s)": lambda p: shown(p["mean_min_rate_bps"], "#.4g", 1e-6),
    "Median UE rate (Mb/s)": lambda p: shown(p["median_rate_bps"], "#.4g", 1e-6),
    "Floors met (%)": lambda p: shown(p["floors_met"], ".1f", 100),
    "Power (W)": lambda p: shown(p["mean_power_w"], ".3g"),
    "On beams (%)": lambda p: shown(p["mean_sensing_power_share"], ".1f", 100),
    "Time (ms)": lambda p: milliseconds(p["mean_time_s"]),
}
_SENSING: Columns = {
    "Median SCNR (dB)": lambda p: shown(p["median_scnr_db"], ".1f"),
    "Median SICNR (dB)": lambda p: shown(p["median_sicnr_db"], ".1f"),
    "Detected (%)": lambda p: shown(p["detection_rate"], ".1f", 100),
    "95% interval": lambda p: _interval(p["detection_rate_interval"]),
    "Nominal: detected (%)": lambda p: shown(p["nominal_detection_rate"], ".1f", 100),
    "Nominal: false alarms (%)": lambda p: shown(p["nominal_false_alarm_rate"], ".1f", 100),
}
_APART: Columns = {key: cell for key, cell in _RATES.items() if not key.startswith(("Floors", "On"))} | {
    "Median lowest SIR (dB)": lambda p: shown(p["median_min_effective_sir_db"], ".2f"),
    "Median SICNR (dB)": _SENSING["Median SICNR (dB)"],
    "Detected (%)": _SENSING["Detected (%)"],
}


def _table(title: str, policies: dict[str, dict[str, Any]], columns: Columns, note: str = "") -> TextTable:
    return TextTable(
        title,
        ["Policy", *columns],
        [[name, *(cell(p) for cell in columns.values())] for name, p in policies.items()],
        note,
    )


def _trouble(summary: dict[str, Any]) -> str:
    counts = []
    for key, label in (
        ("solver_failures", "Solver failures"),
        ("fallbacks", "Floors secured by a linear program"),
        ("failed_drops", "Failed drops"),
    ):
        groups = summary["policies"], summary["unreachable_policies"]
        totals = {name: sum(group[name][key] for group in groups if group) for name in groups[0] or groups[1]}
        counts.append(f"{label}: {', '.join(f'{name} {count}' for name, count in totals.items() if count) or 'none'}.")
    return " ".join(counts)


def summary_tables(summary: dict[str, Any]) -> list[TextTable]:
    policies, floor, tables = summary["policies"], summary["sir_floor_db"], []
    if policies:
        scope = "no floor" if floor is None else f"floor {floor:g} dB reachable"
        tables.append(
            _table(
                f"Rates and power: {summary['reachable_drops']} of {summary['drops']} drops, {scope}",
                policies,
                _RATES,
                _trouble(summary),
            )
        )
    if any(p["share_of_optimum"] for p in policies.values()):
        title = f"Minimum rate as a share of that of {summary['reference']} (%)"
        tables.append(_table(title, policies, _SHARES, "A missed floor counts as zero."))
    if any(p["detection_rate"] is not None for p in policies.values()):
        d = summary["detection"]
        note = (
            f"Detected: at {100 * d['false_alarm']:g}% false alarms, with a measured threshold where the "
            "Gamma law fails. Nominal: at the Gamma law's threshold."
        )
        tables.append(_table(f"Sensing: {d['detector']}, {d['trials']} trials a drop", policies, _SENSING, note))
    if summary["unreachable_policies"]:
        title = (
            f"Counted apart: {summary['unreachable_drops']} of {summary['drops']} drops, floor {floor:g} dB unreachable"
        )
        note = "Policies that honour the floor aim just under the ceiling. " + ("" if policies else _trouble(summary))
        tables.append(_table(title, summary["unreachable_policies"], _APART, note))
    return tables
