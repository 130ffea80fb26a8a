"""The figures of a comparison's report."""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from isacnet.experiments.comparison.drop import Drop
from isacnet.experiments.comparison.summary import pooled
from isacnet.experiments.plotting import COLOURS, LINES, draw_cdf, key, plain_log_axis
from isacnet.experiments.text_tables import milliseconds, plain, shown
from isacnet.physics.metrics import decibel
from isacnet.physics.network import Allocation, Network

_MOST_NAMES = 24
_MAP_RANGE_DB = 40


def _short(text: str, most: int = 26) -> str:
    text = plain(text).plain
    return text if len(text) <= most else text[: most - 1] + "…"


def _style(index: int) -> dict[str, Any]:
    """Good policies coincide, so only the first line is solid, and it is wide enough to show beneath the others."""
    dashes = ("-", *LINES[1:], (0, (1, 4)))
    return {
        "color": COLOURS[index % len(COLOURS)],
        "linestyle": dashes[index % len(dashes)],
        "linewidth": 1.4 if index else 2.6,
    }


def _panels(names: list[str], count: int) -> tuple[Figure, Any]:
    figure = Figure(figsize=(9.6, 3.3))
    key(
        figure,
        [(_short(name), _style(i)) for i, name in enumerate(names)],
        loc="outside upper center",
        ncols=min(len(names), 6),
    )
    return figure, figure.subplots(1, count, squeeze=False)[0]


def rate_chart(drops: list[Drop], sir_floor_db: float | None) -> Figure:
    names = list(drops[0].entries)
    sirs = {name: decibel(pooled([drop.entries[name] for drop in drops], "metrics", "effective_sir")) for name in names}
    figure, axes = _panels(names, 2 + any(np.isfinite(values).any() for values in sirs.values()))
    for index, name in enumerate(names):
        entries, style = [drop.entries[name] for drop in drops], _style(index)
        draw_cdf(
            axes[0], np.array([entry.row["min_rate_bps"] for entry in entries]) / 1e6, "Minimum rate (Mb/s)", **style
        )
        draw_cdf(axes[1], pooled(entries, "metrics", "rate_bps") / 1e6, "Rate of each UE (Mb/s)", **style)
        if len(axes) > 2:
            draw_cdf(axes[2], sirs[name], "Effective SIR of each target (dB)", **style)
    for panel in axes[:2]:
        panel.set_xlim(left=0)
    if len(axes) > 2 and sir_floor_db is not None:
        axes[2].axvline(sir_floor_db, color="0.4", linewidth=0.8, zorder=1)
        axes[2].annotate("floor", (sir_floor_db, 0.94), xytext=(3, 0), textcoords="offset points", color="0.3")
    return figure


def sensing_chart(drops: list[Drop]) -> Figure:
    names = list(drops[0].entries)
    figure, axes = _panels(names, 3)
    for index, name in enumerate(names):
        entries, style = [drop.entries[name] for drop in drops], _style(index)
        draw_cdf(axes[0], decibel(pooled(entries, "detection", "scnr")), "SCNR of each target (dB)", **style)
        draw_cdf(axes[1], decibel(pooled(entries, "detection", "sicnr")), "SICNR of each target (dB)", **style)
        alarms, hits = (pooled(entries, "detection", field) for field in ("roc_false_alarm", "roc_detection"))
        if len(alarms):
            axes[2].plot(alarms.mean(axis=0), hits.mean(axis=0), **style)
    axes[2].set(xlabel="Measured false-alarm rate", ylabel="Detection rate, mean over targets", ylim=(0, 1.005))
    plain_log_axis(axes[2], "x")
    return figure


def bar_chart(policies: dict[str, dict[str, Any]]) -> Figure:
    figure = Figure(figsize=(9.6, 0.9 + 0.3 * len(policies)))
    floors, times = figure.subplots(1, 2, sharey=True)
    rows, colours = range(len(policies)), [_style(i)["color"] for i in range(len(policies))]
    met, seconds = ([p[key] for p in policies.values()] for key in ("floors_met", "mean_time_s"))
    floors.bar_label(
        floors.barh(rows, [100 * m for m in met], color=colours), [shown(m, ".1f", 100) for m in met], padding=3
    )
    floors.set(xlabel="Floors met (% of the drops shown)", xlim=(0, 112), xticks=range(0, 101, 25))
    floors.set_yticks(rows, [_short(name) for name in policies])
    floors.invert_yaxis()
    known = [1e3 * s for s in seconds if s] or [1]
    times.bar_label(
        times.barh(rows, [1e3 * (s or 0) for s in seconds], color=colours),
        [milliseconds(s) for s in seconds],
        padding=3,
    )
    times.set(xlabel="Mean time for one network (ms)", xlim=(min(known) / 3, max(known) * 3))
    plain_log_axis(times, "x")
    for axes in (floors, times):
        axes.grid(axis="y", visible=False)
    return figure


def _xy(points: np.ndarray) -> dict[str, Any]:
    return {"x": points[:, 0], "y": points[:, 1]}


def _label_sites(axes: Axes, points: np.ndarray, names: np.ndarray) -> None:
    """Name the sites whose labels would not run into an earlier one."""
    room, taken = np.ptp(points, axis=0).max() * np.array([0.3, 0.05]), list[np.ndarray]()
    for point, name in zip(points, names, strict=True):
        if all((np.abs(point - other) > room).any() for other in taken):
            taken.append(point)
            text = _short(str(name), 14)
            axes.annotate(
                text, tuple(point), xytext=(5, 3), textcoords="offset points", fontsize=5.5, clip_on=True, zorder=5
            )


def _draw_map(axes: Axes, network: Network, allocation: Allocation, scale: ScalarMappable) -> None:
    assert network.ap_position_m is not None
    aps = network.ap_position_m[:, :2]
    size = float(np.clip(900 / network.num_aps, 6, 55))
    for positions, power, colour, marker, area in (
        (network.ue_position_m, allocation.data_power_w, COLOURS[0], "o", size / 4),
        (network.target_position_m, allocation.sensing_power_w, COLOURS[1], "*", size * 1.4),
    ):
        if positions is not None:
            node, ap = np.nonzero(power)
            width = 1.8 * np.interp(decibel(power[node, ap]) + 30, scale.get_clim(), (0, 1))
            segments = np.stack([positions[node, :2], aps[ap]], axis=1)[width > 0]
            axes.add_collection(LineCollection(list(segments), linewidths=width[width > 0], colors=colour, alpha=0.55))
            axes.scatter(**_xy(positions[:, :2]), s=area, c=colour, marker=marker, linewidths=0, zorder=3)
    used = allocation.data_power_w.sum(axis=0) + allocation.sensing_power_w.sum(axis=0)
    listens, active = network.listens.any(axis=0), used > 0
    edge: dict[str, Any] = {"edgecolors": "black", "linewidths": 0.5}
    axes.scatter(**_xy(aps[active]), s=size, c=scale.to_rgba(decibel(used[active]) + 30), marker="^", zorder=4, **edge)
    axes.scatter(**_xy(aps[~active & ~listens]), s=size / 2, c="0.75", marker="^", linewidths=0)
    axes.scatter(**_xy(aps[listens]), s=size * 1.1, c="white", marker="s", zorder=3.5, **edge)
    if network.ap_name is not None and network.num_aps <= _MOST_NAMES:
        _label_sites(axes, aps, network.ap_name)
    axes.set_aspect("equal", "datalim")
    axes.grid(visible=False)


def map_chart(drop: Drop) -> Figure | None:
    network = drop.network
    allocations = {name: entry for name, entry in drop.entries.items() if entry.allocation}
    if network is None or network.ap_position_m is None or not allocations:
        return None
    across = 2 if len(allocations) == 4 else min(3, len(allocations))
    down = math.ceil(len(allocations) / across)
    figure = Figure(figsize=(9.6, 0.6 + down * (3.0 if across == 3 else 4.1)))
    grid = figure.subplots(down, across, squeeze=False).ravel()
    top = float(decibel(network.ap_power_w.max())) + 30
    scale = ScalarMappable(Normalize(top - _MAP_RANGE_DB, top), "viridis")
    for axes, (name, entry) in zip(grid, allocations.items(), strict=False):
        assert entry.allocation
        _draw_map(axes, network, entry.allocation, scale)
        axes.set(
            title=f"{_short(name)}: minimum {entry.row['min_rate_bps'] / 1e6:.2f} Mb/s", xlabel="x (m)", ylabel="y (m)"
        )
    for axes in grid[len(allocations) :]:
        axes.set_visible(False)
    figure.colorbar(
        scale, ax=list(grid), label="Power of the AP (dBm)", extend="min", shrink=0.8 / down**0.5, aspect=28
    )
    marks = [
        ("Transmit AP", "^", "#35b779", "black"),
        ("Idle AP", "^", "0.75", "0.75"),
        ("Receive AP", "s", "white", "black"),
    ]
    marks += [("UE", "o", COLOURS[0], COLOURS[0]), ("Target", "*", COLOURS[1], COLOURS[1])]
    entries = [
        (text, {"marker": m, "mfc": face, "mec": rim, "mew": 0.5, "linestyle": ""}) for text, m, face, rim in marks
    ]
    key(
        figure,
        [*entries, ("Data link", {"color": COLOURS[0]}), ("Sensing beam", {"color": COLOURS[1]})],
        loc="outside upper center",
        ncols=7,
    )
    return figure
