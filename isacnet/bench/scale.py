"""Time and memory from positions to powers, as networks grow."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from isacnet.bench.suites import Suite, scaled
from isacnet.bench.timing import alone, peak_bytes
from isacnet.goals.goal import MAX_MIN, Goal
from isacnet.models.resolve import Resolved, resolve
from isacnet.pages.plotting import COLOURS, plain_log_axis, save_figure, styled
from isacnet.pages.tables import Columns, Rows, TextTable, in_ms, percent, table_of
from isacnet.physics.coefficients import LinkCoefficients
from isacnet.policies.gnn.in_kernels import BatchRounds
from isacnet.policies.registry import POLICIES, allocate
from isacnet.policies.spec import PolicySpec
from isacnet.support.progress import progress, timed
from isacnet.support.warning import gathered

_SIZES = (16, 64, 256, 1024, 4096, 10240)
_UNREACHABLE_DB = 10.0
# The largest networks that the rivals are timed on.
_RIVALS = {"gradient": 1024, "optimal": 256, "opc": 64}


def _floor_db(num_aps: int) -> float:
    """Ceilings fall as networks grow, and the point is to time a floor that can be met."""
    return -10.0 if num_aps < 1024 else -15.0


def _one_round(c: LinkCoefficients, goal: Goal, resolved: Resolved) -> float | None:
    """The kernels' time for a round, if they run this model."""
    if resolved.weights is None:
        return None
    running = BatchRounds(resolved, c, goal)
    running.advance(1)
    return timed(partial(running.advance, 4))[1] / 4


@gathered()
def _measure(num_aps: int, floor_db: float, checkpoint: str | None, device: str) -> dict[str, Any]:
    gnn = partial(allocate, sir_floor_db=floor_db, device=device, checkpoint=checkpoint)
    small = Suite("").network(0)
    PolicySpec.parse("gnn", checkpoint=checkpoint).timed(small, MAX_MIN, device)
    network, build_s = timed(partial(Suite("", scaled(num_aps)).network, 0))
    allocation, allocate_s = timed(partial(gnn, network))
    row = {
        "num_aps": num_aps,
        "sir_floor_db": floor_db,
        "status": allocation.status,
        "settled": allocation.settled,
        "gap": allocation.gap,
        "notes": allocation.notes,
        "total_s": build_s + allocate_s,
        "build_s": build_s,
        "gnn_s": allocate_s,
        "peak_bytes": peak_bytes(),
    }
    del allocation
    if floor_db == _UNREACHABLE_DB:
        return row

    c, row["coefficients_s"] = timed(partial(POLICIES["gnn"].coefficients, [network], device))
    row["round_s"] = _one_round(c, Goal(sir_floor_db=floor_db), resolve(checkpoint=checkpoint, device=device))
    del c
    for policy, largest in _RIVALS.items():
        if num_aps <= largest:
            allocate(small, policy)
            row[f"{policy}_s"] = timed(partial(allocate, network, policy, floor_db))[1]
    return row


def scale(largest: int, checkpoint: str | None, device: str) -> Rows:
    """Each size runs alone in a fresh process with all cores, so that its peak memory is its own. The largest runs
    again under a floor that it cannot meet."""
    jobs = [(size, _floor_db(size)) for size in (*(size for size in _SIZES if size < largest), largest)]
    rows = []
    with progress("Scaling", len(jobs) + 1) as advance:
        for size, floor_db in [*jobs, (largest, _UNREACHABLE_DB)]:
            rows.append(alone(_measure, size, floor_db, checkpoint, device))
            advance()
    return rows


def scale_table(rows: Rows) -> TextTable:
    columns: Columns = {"APs": ("num_aps", ","), "Floor (dB)": ("sir_floor_db", "g"), "Status": "status"}
    columns["Proven gap (%)"] = percent("gap", 2)
    columns |= {"Positions to powers (s)": ("total_s", ".3g"), "Of which coefficients (s)": ("coefficients_s", ".3g")}
    columns |= {"Peak memory (GB)": ("peak_bytes", ".2f", 1e-9), "A round (ms)": in_ms("round_s")}
    columns |= {f"{policy} (s)": (f"{policy}_s", ".3g") for policy in _RIVALS}
    title = "Size: as many UEs as APs, a quarter as many targets, one drop each, all cores"
    return table_of(title, rows, columns, " ".join(f"{note}." for note in rows[-1]["notes"]))


def plot_scale(rows: Rows, stem: Path) -> None:
    with styled():
        figure = Figure(figsize=(4.8, 3.3))
        axes = figure.subplots()
        for colour, policy in zip(COLOURS, ("gnn", *_RIVALS), strict=False):
            points = [(row["num_aps"], row[f"{policy}_s"]) for row in rows[:-1] if f"{policy}_s" in row]
            axes.plot(*np.transpose(points), marker="o", markersize=3.5, color=colour, label=policy)
        axes.set(xlabel="APs", ylabel="From a network to powers (s)")
        plain_log_axis(axes, "x")
        plain_log_axis(axes, "y")
        axes.legend()
        save_figure(figure, stem)
