"""What a first call costs: compiling the kernels, and starting a command once they are compiled."""

import os
import subprocess
import sys
import tempfile
from functools import partial

import numpy as np

from isacnet.pages.tables import Columns, Rows, TextTable, table_of
from isacnet.support.progress import progress, timed

_REPEATS = 3
_CONTROLLER = "import isacnet; c = isacnet.Controller(isacnet.simulate('paper', 0)); c.step(); c.step(sinr=[1] * 16)"
_ALLOCATE = ("-m", "isacnet", "allocate", "--no-forecast")
# Each compiles what those before it have not. Together they need every kernel.
CALLS = {
    "fpc": (*_ALLOCATE, "--policy", "fpc"),
    "gnn for service": (*_ALLOCATE, "--goal", "service"),
    "gnn for max-min": _ALLOCATE,
    "Its linear programs": (*_ALLOCATE, "--policy", "gnn:rounds=1"),
    "Local MMSE": (*_ALLOCATE, "--set", "scenario.precoder=local-mmse"),
    "Tiles": (*_ALLOCATE, "--goal", "service", "--tiles", "--set", "scenario.shadowing=by-pair"),
    "Controller": ("-c", _CONTROLLER),
}


def start() -> Rows:
    """Each call runs in fresh processes. The first of all finds an empty cache."""
    rows = []
    with tempfile.TemporaryDirectory() as cache, progress("Starting", len(CALLS)) as advance:
        environment = os.environ | {"NUMBA_CACHE_DIR": cache}
        for name, arguments in CALLS.items():
            run = partial(
                subprocess.run, [sys.executable, *arguments], env=environment, check=True, capture_output=True
            )
            first, *later = (timed(run)[1] for _ in range(1 + _REPEATS))
            usual = float(np.median(later))
            rows.append({"name": name, "compile_s": max(first - usual, 0), "time_s": usual})
            advance()
    return rows


def start_table(rows: Rows) -> TextTable:
    columns: Columns = {
        "": "name",
        "Compiling, once (s)": ("compile_s", ".1f"),
        "The whole command (s)": ("time_s", ".1f"),
    }
    note = f"Each row compiles what those above have not: {sum(row['compile_s'] for row in rows):.0f} s in all."
    return table_of("First calls, on the paper's network", rows, columns, note)
