"""This code's speed beside that of another checkout, in turns, so that a change in the machine's load meets both."""

import json
import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from isacnet.pages.tables import Columns, Rows, TextTable, in_ms, percent, table_of
from isacnet.support.errors import InputError
from isacnet.support.machine import cores
from isacnet.support.progress import progress

_WORKER = Path(__file__).with_name("timed_calls.py")
_TURN = 20
_LARGE = 4096


@contextmanager
def _worker(root: Path) -> Iterator[Any]:
    """A function that has a process with the code at `root` time some calls."""
    given = {name: value for name, value in os.environ.items() if name != "OMP_NUM_THREADS"} | {"PYTHONPATH": str(root)}
    command = [sys.executable, "-P", str(_WORKER)]
    with subprocess.Popen(command, env=given, text=True, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:

        def ask(**task: Any) -> dict[str, Any]:
            assert process.stdin and process.stdout
            print(json.dumps(task), file=process.stdin, flush=True)
            if not (line := process.stdout.readline()):
                raise InputError(f"{root}: its isacnet failed; the lines above say why")
            return json.loads(line)

        yield ask


def _tasks(drops: int, largest: int) -> dict[str, list[dict[str, Any]]]:
    turns = [list(range(start, min(start + _TURN, drops))) for start in range(0, drops, _TURN)]
    tasks: dict[str, list[dict[str, Any]]] = {
        "Max-min, one network": [{"seeds": seeds, "goal": "max-min"} for seeds in turns],
        "Max-min, in a batch": [{"seeds": list(range(drops)), "goal": "max-min", "threads": cores()}] * len(turns),
        "Service, one network": [{"seeds": seeds, "goal": "service"} for seeds in turns],
        "Service, local MMSE": [{"seeds": seeds, "goal": "service", "config": "operator"} for seeds in turns],
        "Energy efficiency": [{"seeds": seeds[:4], "goal": "energy-efficiency"} for seeds in turns],
        "A goal of one's own": [{"seeds": seeds[:4], "goal": "thrifty"} for seeds in turns],
    }
    if largest >= _LARGE:
        tasks[f"Max-min, {_LARGE:,} APs"] = [{"seeds": [0], "goal": "max-min", "aps": _LARGE, "threads": cores()}]
    return tasks


def side_by_side(drops: int, largest: int, baseline: Path | None) -> Rows:
    """Median times of the public calls, for this code and for the checkout at `baseline`."""
    if baseline is None or not (baseline / "isacnet" / "__init__.py").is_file():
        raise InputError("the part `baseline` needs --baseline, the folder of another checkout of isacnet")
    tasks = _tasks(drops, largest)
    rows = []
    with ExitStack() as stack, progress("Timing", len(tasks)) as advance:
        workers = [stack.enter_context(_worker(root)) for root in (Path(__file__).parents[2], baseline.resolve())]
        for name, turns in tasks.items():
            ours, theirs = zip(*([ask(**task) for ask in workers] for task in turns), strict=True)
            row: dict[str, Any] = {"call": name, "drops": drops}
            for key, answers in ("time_s", ours), ("baseline_s", theirs):
                row[key] = float(np.median(np.concatenate([answer.get("times_s", [np.nan]) for answer in answers])))
            shares = [share for answer in ours for share in answer["in_kernels"]]
            row |= {"in_kernels": float(np.median(shares)) if shares else None, "gap": ours[-1]["gap"]}
            rows.append(row | {"baseline_s": None if np.isnan(row["baseline_s"]) else row["baseline_s"]})
            advance()
    return rows


def side_by_side_table(rows: Rows) -> TextTable:
    """The rows of `side_by_side`."""
    flat = [row | {"factor": row["baseline_s"] and row["baseline_s"] / row["time_s"]} for row in rows]
    columns: Columns = {"": "call", "Median (ms)": in_ms("time_s"), "In kernels (%)": percent("in_kernels", 0)}
    columns |= {"Baseline (ms)": in_ms("baseline_s"), "Times quicker": ("factor", ".2f")}
    note = "For one network, through the public calls. The batch and the large network have all cores."
    note += f" The large network's proven gap is {rows[-1]['gap']:.1%}." if "APs" in rows[-1]["call"] else ""
    return table_of("gnn beside another checkout", flat, columns, note)
