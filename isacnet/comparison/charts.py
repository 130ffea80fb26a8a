"""The figures of a comparison's report."""

import math
import textwrap
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from isacnet.comparison.drop import Drop
from isacnet.comparison.summary import pooled
from isacnet.comparison.verdict import measures
from isacnet.pages.plotting import COLOURS, LINES, draw_cdf, key, plain_log_axis
from isacnet.pages.tables import milliseconds, plain, shown
from isacnet.scenario.distances import offset_m
from isacnet.scoring.metrics import decibel

Legend = list[tuple[str, dict[str, Any]]]
Arrays = dict[str, np.ndarray]

_PANEL_WIDTH = 3.7
# In inches, that of the IEEE's journals.
_COLUMN_WIDTH = 3.5
_MOST_NAMES = 24
_MAP_RANGE_DB = 40


def _short(text: str, most: int = 26) -> str:
    text = plain(text).plain
    return text if len(text) <= most else text[: most - 1] + "…"


def line_style(index: int) -> dict[str, Any]:
    """Good policies coincide, so only the first line is solid, and it is wide enough to show beneath the others.

    Each has marks of its own, in places of its own.
    """
    dashes = ("-", *LINES[1:], (0, (1, 4)))
    return {
        "color": COLOURS[index % len(COLOURS)],
        "linestyle": dashes[index % len(dashes)],
        "linewidth": 1.4 if index else 2.6,
        "marker": "os^Dv<>"[index % 7],
        "markersize": 3.5,
        "markevery": (0.04 * (index % 7 + 1), 0.28),
    }


def _wrapped(name: str, width: int = 17) -> str:
    """In full, on several lines."""
    return "\n".join(textwrap.wrap(plain(name).plain.replace(",", ", "), width))


@dataclass(frozen=True)
class Chart:
    """Panels that a PDF shows side by side, and a page one by one, so that they fit a phone."""

    panels: list[Callable[[Axes], None]]
    height: float = 2.7
    legend: Legend = field(default_factory=list)

    def whole(self) -> Figure:
        across = 2 if len(self.panels) == 4 else min(3, len(self.panels))
        down = math.ceil(len(self.panels) / across)
        figure = Figure(figsize=(_PANEL_WIDTH * max(2, across), self.height * down + (0.5 if self.legend else 0)))
        for place, panel in enumerate(self.panels, 1):
            panel(figure.add_subplot(down, across, place))
        if self.legend:
            entries = [(_wrapped(text, 28), style) for text, style in self.legend]
            key(figure, entries, loc="outside upper center", ncols=min(len(entries), 4))
        return figure

    def in_columns(self) -> list[Figure]:
        """Each panel with the legend, as wide as a column of a paper."""
        entries = [(_wrapped(text, 22), style) for text, style in self.legend]
        lines = math.ceil(len(entries) / 2) * max(text.count("\n") + 1.4 for text, _ in entries)
        figures = [Figure(figsize=(_COLUMN_WIDTH, 2.4 + 0.135 * lines)) for _ in self.panels]
        for figure, panel in zip(figures, self.panels, strict=True):
            panel(figure.subplots())
            key(figure, entries, loc="outside upper center", ncols=2, columnspacing=1)
        return figures

    def apart(self) -> list[Figure]:
        """The legend, if there is one, comes first."""
        figures = [Figure(figsize=(_PANEL_WIDTH, self.height)) for _ in self.panels]
        for figure, panel in zip(figures, self.panels, strict=True):
            panel(figure.subplots())
        if self.legend:
            entries = [(_wrapped(text, 22), style) for text, style in self.legend]
            lines = [text.count("\n") + 1.4 for text, _ in entries]
            half = math.ceil(len(lines) / 2)
            figures.insert(0, Figure(figsize=(_PANEL_WIDTH, 0.15 + 0.135 * max(sum(lines[:half]), sum(lines[half:])))))
            key(figures[0], entries, loc="center", ncols=2, columnspacing=1)
        return figures


def _by_policy(drops: list[Drop], draw: Callable[..., None]) -> Callable[[Axes], None]:
    def panel(axes: Axes) -> None:
        for index, name in enumerate(drops[0].entries):
            draw(axes, [drop.entries[name] for drop in drops], line_style(index))

    return panel


def _legend(drops: list[Drop]) -> Legend:
    return [(name, line_style(index)) for index, name in enumerate(drops[0].entries)]


def _cdf(drops: list[Drop], label: str, values: Callable[[list[Any]], np.ndarray]) -> Callable[[Axes], None]:
    return _by_policy(drops, lambda axes, entries, style: draw_cdf(axes, values(entries), label, **style))


def _in_db(source: str, name: str) -> Callable[[list[Any]], np.ndarray]:
    return lambda entries: decibel(pooled(entries, source, name))


def rate_chart(drops: list[Drop], sir_floor_db: float | None) -> Chart:
    sir = _in_db("metrics", "effective_sir")

    def sir_panel(axes: Axes) -> None:
        _cdf(drops, "Effective SIR of each target (dB)", sir)(axes)
        if sir_floor_db is not None:
            axes.axvline(sir_floor_db, color="0.4", linewidth=0.8, zorder=1)
            axes.annotate("floor", (sir_floor_db, 0.94), xytext=(3, 0), textcoords="offset points", color="0.3")

    panels = [
        _cdf(drops, "Minimum rate (Mb/s)", lambda entries: np.array([e.row["min_rate_bps"] for e in entries]) / 1e6),
        _cdf(drops, "Rate of each UE (Mb/s)", lambda entries: pooled(entries, "metrics", "rate_bps") / 1e6),
    ]
    any_sir = np.isfinite(sir([entry for drop in drops for entry in drop.entries.values()])).any()
    return Chart([*panels, sir_panel] if any_sir else panels, legend=_legend(drops))


def sensing_chart(drops: list[Drop], detector: str) -> Chart:
    def roc(axes: Axes, entries: list[Any], style: dict[str, Any]) -> None:
        alarms, hits = (pooled(entries, "detection", name) for name in ("roc_false_alarm", "roc_detection"))
        if len(alarms):
            axes.plot(alarms.mean(axis=0), hits.mean(axis=0), **style)
            axes.set(xlabel="Measured false-alarm rate", ylabel=f"Detection rate, {detector}", ylim=(0, 1.005))
            plain_log_axis(axes, "x")

    ratios = [
        _cdf(drops, f"{name.upper()} of each target (dB)", _in_db("detection", name)) for name in ("scnr", "sicnr")
    ]
    return Chart([*ratios, _by_policy(drops, roc)], legend=_legend(drops))


def _bars(names: list[str], title: str, values: list[float], texts: list[str], axes: Axes, log: bool = False) -> None:
    rows = range(len(names))
    axes.bar_label(axes.barh(rows, values, color=[line_style(row)["color"] for row in rows]), texts, padding=3)
    axes.set_yticks(rows, [_wrapped(name) for name in names], fontsize=8)
    axes.set(xlabel=title, xlim=(0, 1.25 * (max(values) or 1)), ylim=(len(names) - 0.4, -0.6))
    axes.grid(axis="y", visible=False)
    if log:
        known = [value for value in values if value] or [1]
        axes.set_xlim(min(known) / 3, max(known) * 8)
        plain_log_axis(axes, "x")


def _bar_height(names: list[str]) -> float:
    return 0.7 + len(names) * (0.14 + 0.125 * max(_wrapped(name).count("\n") + 1 for name in names))


def overview_chart(policies: dict[str, dict[str, Any]]) -> Chart:
    panels: list[Callable[[Axes], None]] = []
    for measure in measures(policies)[:3]:
        values = [measure.scale * (policy[measure.key] or 0) for policy in policies.values()]
        panels.append(partial(_bars, list(policies), measure.axis, values, [f"{value:.3g}" for value in values]))
    return Chart(panels, _bar_height(list(policies)))


def bar_chart(policies: dict[str, dict[str, Any]]) -> Chart:
    met, seconds = ([policy[name] for policy in policies.values()] for name in ("floors_met", "mean_time_s"))
    names, times = list(policies), [1e3 * (value or 0) for value in seconds]
    floors = partial(
        _bars, names, "Floors met (% of drops)", [100 * (m or 0) for m in met], [shown(m, ".0f", 100) for m in met]
    )
    speed = partial(_bars, names, "Mean time (ms)", times, list(map(milliseconds, seconds)), log=True)
    return Chart([floors, speed], _bar_height(names))


def _xy(points: np.ndarray) -> dict[str, Any]:
    return {"x": points[:, 0], "y": points[:, 1]}


def _label_sites(axes: Axes, points: np.ndarray, names: np.ndarray) -> None:
    """Name the sites whose labels would not run into an earlier one."""
    room, taken = np.ptp(points, axis=0).max() * np.array([0.3, 0.05]), list[np.ndarray]()
    for point, name in zip(points, names, strict=True):
        if all((np.abs(point - other) > room).any() for other in taken):
            taken.append(point)
            text, right = _short(str(name), 14), point[0] > points[:, 0].mean()
            axes.annotate(
                text,
                tuple(point),
                xytext=(-5 if right else 5, 3),
                textcoords="offset points",
                fontsize=6.5,
                ha="right" if right else "left",
                zorder=5,
            )


def _draw_map(layout: Arrays, links: Arrays, title: str, axes: Axes) -> None:
    aps, top = layout["ap_position_m"][:, :2], float(decibel(layout["ap_power_w"].max())) + 30
    scale = ScalarMappable(Normalize(top - _MAP_RANGE_DB, top), "viridis")
    wrap_m: Any = layout.get("wrap_side_m")
    size = float(np.clip(900 / len(aps), 6, 55))
    for positions, power, colour, marker, area in (
        (layout.get("ue_position_m"), links["data_power_w"], COLOURS[0], "o", size / 4),
        (layout.get("target_position_m"), links["sensing_power_w"], COLOURS[1], "*", size * 1.4),
    ):
        if positions is not None:
            node, ap = np.nonzero(power)
            width = 1.8 * np.interp(decibel(power[node, ap]) + 30, scale.get_clim(), (0, 1))
            own = positions[node, :2]
            segments = np.stack([own, own + offset_m(aps[ap], own, wrap_m)], axis=1)[width > 0]
            axes.add_collection(LineCollection(list(segments), linewidths=width[width > 0], colors=colour, alpha=0.55))
            axes.scatter(**_xy(positions[:, :2]), s=area, c=colour, marker=marker, linewidths=0, zorder=3)
    used = links["data_power_w"].sum(axis=0) + links["sensing_power_w"].sum(axis=0)
    listens, active = links["listens"].any(axis=0), used > 0
    edge: dict[str, Any] = {"edgecolors": "black", "linewidths": 0.5}
    axes.scatter(**_xy(aps[active]), s=size, c=scale.to_rgba(decibel(used[active]) + 30), marker="^", zorder=4, **edge)
    axes.scatter(**_xy(aps[~active & ~listens]), s=size / 2, c="0.75", marker="^", linewidths=0)
    axes.scatter(**_xy(aps[listens]), s=size * 1.1, c="white", marker="s", zorder=3.5, **edge)
    if "ap_name" in layout and len(aps) <= _MOST_NAMES:
        _label_sites(axes, aps, layout["ap_name"])
    axes.set_aspect("equal", "datalim")
    axes.grid(visible=False)
    axes.set(title=title, xlabel="x (m)", ylabel="y (m)")
    axes.margins(0.12)
    axes.figure.colorbar(scale, ax=axes, label="Power of the AP (dBm)", extend="min", location="bottom", aspect=35)


def map_chart(drop: Drop) -> Chart | None:
    panels: list[Callable[[Axes], None]] = [
        partial(
            _draw_map,
            drop.layout,
            entry.links,
            f"{_wrapped(name, 38)}\nminimum {entry.row['min_rate_bps'] / 1e6:.2f} Mb/s",
        )
        for name, entry in drop.entries.items()
        if entry.links and drop.layout and "ap_position_m" in drop.layout
    ]
    marks = [
        ("Transmit AP", "^", "#35b779", "black"),
        ("Idle AP", "^", "0.75", "0.75"),
        ("Receive AP", "s", "white", "black"),
    ]
    marks += [("UE", "o", COLOURS[0], COLOURS[0]), ("Target", "*", COLOURS[1], COLOURS[1])]
    legend: Legend = [
        (text, {"marker": m, "mfc": face, "mec": rim, "mew": 0.5, "linestyle": ""}) for text, m, face, rim in marks
    ]
    legend += [("Data link", {"color": COLOURS[0]}), ("Sensing beam", {"color": COLOURS[1]})]
    return Chart(panels, 4.3, legend) if panels else None
