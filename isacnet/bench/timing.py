"""Timing, and the peak memory of work done in a process of its own."""

import multiprocessing
import sys
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any


def peak_bytes() -> int | None:
    if sys.platform == "win32":
        return None
    status = Path("/proc/self/status")
    if status.exists():
        # Unlike getrusage, this starts afresh in a new process.
        return 1024 * int(status.read_text().split("VmHWM:")[1].split()[0])
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def alone(function: Callable[..., dict[str, Any]], *arguments: Any) -> dict[str, Any]:
    """Run in a fresh process with all cores."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def share_in_kernels(work: Callable[[], Any]) -> float:
    """The part of its time that is compiled arithmetic, from 0 to 1. A profiler would slow the rest down."""
    # Other checkouts run this file too, for `peak_bytes`.
    from isacnet.compiled.arrays import kernel_clock
    from isacnet.support.progress import timed

    with kernel_clock() as in_kernels:
        seconds = timed(work)[1]
    return sum(in_kernels) / seconds
