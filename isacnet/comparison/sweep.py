"""The result of a comparison at each value of a setting."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from isacnet.comparison.axes import setting_in_words
from isacnet.comparison.curves import CURVES, is_number, written
from isacnet.comparison.failures import RULE
from isacnet.comparison.result import Comparison
from isacnet.comparison.summary import mean_interval
from isacnet.comparison.tables import looked_for
from isacnet.formats.writers import write_csv
from isacnet.pages.html import for_a_notebook
from isacnet.pages.latex import as_latex
from isacnet.pages.tables import TextTable
from isacnet.support.storage import PathLike, check_folder, locked, write_json, write_text
from isacnet.support.text import counted, figure

# Of summary.json, which holds one summary for each value.
FORMAT_VERSION = 2


def _means(rows: list[dict[str, Any]]) -> dict[str, Any]:
    means: dict[str, Any] = {}
    for name, curve in CURVES.items():
        values = [float(row[name]) for row in rows if row[name] is not None]
        low, high = mean_interval(values, curve.highest) or (None, None)
        means |= {name: float(np.mean(values)) if values else None, f"{name}_low": low, f"{name}_high": high}
    return means


@dataclass(frozen=True, repr=False)
class Sweep:
    """What `isacnet.compare` returns for a `sweep`."""

    setting: str
    values: list[Any]
    comparisons: list[Comparison]
    """One for each value."""

    def __repr__(self) -> str:
        return f"Sweep({self.setting}={','.join(map(written, self.values))})"

    def _repr_html_(self) -> str:
        from isacnet.comparison.sweep_report import sweep_report

        return for_a_notebook(sweep_report(self.setting, self.values, self.comparisons, self.rows, self.tables()))

    @cached_property
    def summary(self) -> dict[str, Any]:
        """As in summary.json."""
        head = {"format_version": FORMAT_VERSION, "setting": self.setting, "values": self.values}
        return head | {"summaries": [own.summary for own in self.comparisons]}

    @cached_property
    def rows(self) -> list[dict[str, Any]]:
        """One for each value and policy, as in sweep.csv: means over all drops, and the ends of their 95% intervals."""
        rows, abouts = [], [own.summary["about"] for own in self.comparisons]
        for value, own in zip(self.values, self.comparisons, strict=True):
            for name in abouts[0]:
                # Where the goal is swept, a policy's label cannot name one.
                first, *others = {about[name]["label"]: None for about in abouts}
                head = {"value": value, "policy": name, "setting": self.setting, "label": name if others else first}
                counts = {key: own.summary[key] for key in ("drops", "reachable_drops")}
                rows.append(head | counts | _means([row for row in own.rows if row["policy"] == name]))
        return rows

    def tables(self) -> list[TextTable]:
        """One for each measure that there is."""

        def cell(row: dict[str, Any], name: str, scale: float) -> str:
            mean, low, high = (
                None if v is None else figure(scale * v) for v in (row[name + end] for end in ("", "_low", "_high"))
            )
            return "–" if mean is None else mean if low is None or low == high else f"{mean} ({low}–{high})"

        count, first, tables = len(self.rows) // len(self.values), self.comparisons[0].summary, []
        by_value = [self.rows[start : start + count] for start in range(0, len(self.rows), count)]
        floored = any(
            about["goal"]["sir_floor_db"] is not None
            for own in self.comparisons
            for about in own.summary["about"].values()
        )
        for name, curve in CURVES.items():
            if any(row[name] is not None for row in self.rows) and (floored or name != "floor_met"):
                note = f"Means over {counted(first['drops'], 'drop')}, with 95% intervals."
                if any(row["status"] == "failed" for own in self.comparisons for row in own.rows):
                    note += f" {RULE}"
                if name == "detection_rate":
                    note += self._detection_note()
                if name == "share_of_optimum" and floored:
                    note += " Drops whose floor is unreachable have no share."
                rows = [[written(own[0]["value"]), *(cell(row, name, curve.scale) for row in own)] for own in by_value]
                header = [setting_in_words(self.setting), *(row["label"] for row in by_value[0])]
                tables.append(TextTable(curve.axis, header, rows, note))
        return tables

    def _detection_note(self) -> str:
        used = [own.summary["detection"] for own in self.comparisons]
        detectors, targets = (
            " or ".join(dict.fromkeys(each)) for each in ([d["detector"] for d in used], map(looked_for, used))
        )
        return f" By {detectors}, for targets of {targets}."

    def latex(self) -> str:
        """The report's tables, as in tables.tex."""
        return as_latex(self.tables())

    def write(self, folder: PathLike, overwrite: bool = False) -> None:
        """Write sweep.csv, sweep.pdf, a PDF of each panel, results.csv, summary.json, tables.tex and report.html."""
        from isacnet.comparison.sweep_report import sweep_report

        drops = [
            _with_value(row, value)
            for value, own in zip(self.values, self.comparisons, strict=True)
            for row in own.rows
        ]
        with locked(folder := Path(folder)):
            check_folder(folder, overwrite)
            for name, rows in (("sweep.csv", self.rows), ("results.csv", drops)):
                cells = (list((row | {"value": _in_a_cell(row["value"])}).values()) for row in rows)
                write_csv(folder / name, list(rows[0]), cells)
            write_json(folder / "summary.json", self.summary)
            write_text(folder / "tables.tex", self.latex())
            page = sweep_report(self.setting, self.values, self.comparisons, self.rows, self.tables(), folder)
            write_text(folder / "report.html", page)


def _with_value(row: dict[str, Any], value: Any) -> dict[str, Any]:
    """Columns keep their places, so those that came later follow it."""
    items = list(row.items())
    place = list(row).index("label") + 1
    return dict([*items[:place], ("value", value), *items[place:]])


def _in_a_cell(value: Any) -> Any:
    return value if is_number(value) else written(value)
