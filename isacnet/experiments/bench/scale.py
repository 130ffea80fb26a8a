"""Time and memory from positions to powers, as networks grow."""

import warnings
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import torch
from matplotlib.figure import Figure

from isacnet.errors import IsacnetWarning
from isacnet.experiments.bench.suites import Suite, scaled
from isacnet.experiments.plotting import COLOURS, plain_log_axis, save_figure, styled
from isacnet.experiments.text_tables import TextTable, milliseconds, shown
from isacnet.experiments.timing import alone, peak_bytes, timed
from isacnet.parallel import progress
from isacnet.physics.coefficients import link_coefficients
from isacnet.policies.gnn.checkpoint import load_checkpoint
from isacnet.policies.gnn.graph import Graph
from isacnet.policies.gnn.state import read
from isacnet.policies.registry import allocate

_SIZES = (16, 64, 256, 1024, 4096, 10240)
# The largest networks that the rivals are timed on.
_RIVALS = {"gradient": 1024, "optimal": 256, "opc": 64}


def _floor_db(num_aps: int) -> float:
    """Ceilings fall as networks grow, and the point is to time a floor that can be met."""
    return -10.0 if num_aps <= 1024 else -15.0


def _measure(num_aps: int, checkpoint: str | None, device: str) -> dict[str, Any]:
    import isacnet.policies.gnn.sparse  # noqa: F401 - imports are not timed

    warnings.simplefilter("ignore", IsacnetWarning)
    gnn = partial(allocate, sir_floor_db=_floor_db(num_aps), device=device, checkpoint=checkpoint)
    small = Suite("").network(0)
    gnn(small)
    network, build_s = timed(partial(Suite("", scaled(num_aps)).network, 0))
    allocation, allocate_s = timed(partial(gnn, network))
    row = {
        "num_aps": num_aps,
        "sir_floor_db": _floor_db(num_aps),
        "status": allocation.status,
        "total_s": build_s + allocate_s,
        "build_s": build_s,
        "gnn_s": allocate_s,
        "peak_bytes": peak_bytes(),
    }
    del allocation

    with torch.inference_mode():
        model = load_checkpoint(checkpoint, device).model
        c, row["coefficients_s"] = timed(partial(link_coefficients, network, torch.float32, device))
        graph = Graph(c, torch.tensor([_floor_db(num_aps)]), model.settings)
        state, laps = model.start(graph), []
        for _ in range(9):
            now, totals_s = timed(partial(read, graph, state.log_share))
            state, messages_s = timed(partial(model, graph, state, now))
            laps.append((totals_s, messages_s))
        row["totals_per_round_s"], row["messages_per_round_s"] = np.median(laps, axis=0).tolist()
    for policy, largest in _RIVALS.items():
        if num_aps <= largest:
            allocate(small, policy)
            row[f"{policy}_s"] = timed(partial(allocate, network, policy, _floor_db(num_aps)))[1]
    return row


def scale(largest: int, checkpoint: str | None, device: str) -> list[dict[str, Any]]:
    """Each size runs alone in a fresh process with all cores, so that its peak memory is its own."""
    sizes, rows = [size for size in _SIZES if size < largest] + [largest], []
    with progress("Scaling", len(sizes)) as advance:
        for size in sizes:
            rows.append(alone(_measure, size, checkpoint, device))
            advance()
    return rows


def scale_table(rows: list[dict[str, Any]]) -> TextTable:
    header = [
        "APs",
        "Floor (dB)",
        "Status",
        "Positions to powers (s)",
        "Of which coefficients (s)",
        "Peak memory (GB)",
        "Messages a round (ms)",
        "Totals a round (ms)",
    ]
    cells = [
        [
            f"{r['num_aps']:,}",
            f"{r['sir_floor_db']:g}",
            r["status"],
            *(shown(r[key], ".3g") for key in ("total_s", "coefficients_s")),
            shown(r["peak_bytes"], ".2f", 1e-9),
            *(milliseconds(r[key]) for key in ("messages_per_round_s", "totals_per_round_s")),
            *(shown(r.get(f"{policy}_s"), ".3g") for policy in _RIVALS),
        ]
        for r in rows
    ]
    title = "Size: as many UEs as APs, a quarter as many targets, one drop each, all cores"
    return TextTable(title, [*header, *(f"{policy} (s)" for policy in _RIVALS)], cells)


def plot_scale(rows: list[dict[str, Any]], stem: Path) -> None:
    panels = (
        ("From a network to powers (s)", 1, {policy: f"{policy}_s" for policy in ("gnn", *_RIVALS)}),
        ("One round of gnn (ms)", 1e3, {"Messages": "messages_per_round_s", "Exact totals": "totals_per_round_s"}),
    )
    with styled():
        figure = Figure(figsize=(7.4, 3.3))
        for axes, (label, factor, series) in zip(figure.subplots(1, 2), panels, strict=True):
            for colour, (name, field) in zip(COLOURS, series.items(), strict=False):
                axes.plot(
                    *np.transpose([(r["num_aps"], factor * r[field]) for r in rows if field in r]),
                    marker="o",
                    markersize=3.5,
                    color=colour,
                    label=name,
                )
            axes.set(xlabel="APs", ylabel=label)
        ends = np.array([rows[-1]["num_aps"] / 40, rows[-1]["num_aps"]])
        axes.plot(
            ends,
            1e3 * rows[-1]["messages_per_round_s"] * ends / ends[1],
            color="0.4",
            linestyle=":",
            label="Linear growth",
        )
        for axes in figure.axes:
            plain_log_axis(axes, "x")
            plain_log_axis(axes, "y")
            axes.legend()
        save_figure(figure, stem)
