"""The plots and the page of a sweep."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from isacnet.comparison.axes import setting_in_words
from isacnet.comparison.charts import Chart, line_style
from isacnet.comparison.curves import CURVES, is_number, written
from isacnet.comparison.labels import labelled
from isacnet.comparison.report import definitions, picture, record_of, size_line
from isacnet.comparison.result import Comparison
from isacnet.pages.html import page
from isacnet.pages.plotting import plain_log_axis, save_figure, styled
from isacnet.pages.tables import Rows, TextTable
from isacnet.support.text import printable

_PLOTTED = 6
_MARKERS = "os^Dv"


def _style(index: int) -> dict[str, Any]:
    return line_style(index) | {"marker": _MARKERS[index % len(_MARKERS)], "markersize": 4, "linewidth": 1.4}


def _panel(setting: str, values: list[Any], rows: Rows, name: str, label: str, axes: Axes) -> None:
    """Values that are not numbers are points with no line between them."""
    numbers, count = all(map(is_number, values)), len(rows) // len(values)
    x = np.array(values if numbers else range(len(values)), float)
    order = x.argsort()
    for index in range(count):
        own = [[row[name + end] for row in rows[index::count]] for end in ("", "_low", "_high")]
        mean, low, high = CURVES[name].scale * np.array(own, float)[:, order]
        style: dict[str, Any] = _style(index) | ({} if numbers else {"linestyle": ""})
        shift = 0 if numbers else 0.4 * (index - (count - 1) / 2) / count
        # A log axis has no room for a bar that reaches zero.
        low = np.maximum(low, mean / 10) if name == "time_s" else low
        axes.errorbar(x[order] + shift, mean, np.abs([mean - low, high - mean]), capsize=2, elinewidth=0.8, **style)
    axes.set(xlabel=setting_in_words(setting), ylabel=label)
    if name == "time_s":
        plain_log_axis(axes, "y")
    if numbers and x.min() > 0 and x.max() >= 30 * x.min():
        plain_log_axis(axes, "x")
    if not numbers or len(values) <= 8:
        axes.set_xticks(x, [f"{value:g}" if numbers else printable(written(value)) for value in values])


def sweep_report(
    setting: str,
    values: list[Any],
    comparisons: list[Comparison],
    rows: Rows,
    tables: list[TextTable],
    folder: Path | None = None,
) -> str:
    """The page. The plots are also written into `folder`, together as sweep.pdf and each as sweep-METRIC.pdf."""
    summaries = [labelled(own.summary) for own in comparisons]
    labels = {name: curve.axis for name, curve in list(CURVES.items())[:_PLOTTED]}
    if len(detectors := {own["detection"]["detector"] for own in summaries if own["detection"]}) == 1:
        labels["detection_rate"] = f"Detected, {detectors.pop()} (%)"
    panels: dict[str, Any] = {
        name: partial(_panel, setting, values, rows, name, label)
        for name, label in labels.items()
        if any(row[name] is not None for row in rows)
    }
    legend = [(row["label"], _style(index)) for index, row in enumerate(rows[: len(rows) // len(values)])]
    chart = Chart(list(panels.values()), legend=legend)
    if folder:
        with styled():
            for name, figure in zip(panels, chart.in_columns(), strict=True):
                save_figure(figure, folder / f"sweep-{name}", ["pdf"])
    note = "Means over the drops, with 95% intervals. All values and policies share their seeds."
    points = [(f"{setting} = {written(value)}", own) for value, own in zip(values, summaries, strict=True)]
    return page(
        Path(__file__).with_name("sweep.html.j2"),
        generator="isacnet compare",
        setting=setting,
        figure=picture(chart, f"Against {setting}", note, folder and folder / "sweep"),
        notes=[f"{where}: {note}" for where, own in points for note in own["notes"]],
        tables=tables,
        points=[(where, size_line(own), own["verdict"]) for where, own in points],
        definitions={name: line for own in summaries for name, line in definitions(own).items()},
        record=record_of(summaries[0]),
    )
