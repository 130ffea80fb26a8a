"""What this machine offers: its cores, its devices, and their threads."""

import math
import os
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext, suppress
from contextvars import ContextVar, copy_context
from functools import cache
from pathlib import Path
from typing import Any

from isacnet.support import sizes
from isacnet.support.errors import InputError

_CGROUPS, _OWN_CGROUP = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")
_AUTOCAST_DEVICES = ("cpu", "cuda", "xpu")
_NOTHING = nullcontext()
_idle_threads = ContextVar("idle threads", default=1)


@cache
def check_device(device: str) -> None:
    import torch

    try:
        torch.zeros(1, device=device).item()
    except (RuntimeError, AssertionError, ImportError):
        raise InputError(f"device '{device}' is not available to this build of torch; try 'cpu'") from None
    try:
        torch.zeros(1, device=device, dtype=torch.float64).item()
    except (RuntimeError, TypeError):
        raise InputError(f"device '{device}' has no double precision, which isacnet needs; try 'cpu'") from None


def _quotas() -> Iterator[float]:
    """The CPU quotas, in cores, of this process's control group and of those above it. Containers set them."""
    groups = [Path()]
    with suppress(OSError):
        groups += [Path(line.rpartition(":")[2].lstrip("/")) for line in _OWN_CGROUP.read_text().splitlines()]
    for group in {above for own in groups for above in (own, *own.parents)}:
        # Without a quota these hold `max` and -1.
        with suppress(OSError, ValueError):
            quota, period = (_CGROUPS / group / "cpu.max").read_text().split()
            yield int(quota) / int(period)
        with suppress(OSError, ValueError):
            quota, period = (
                (_CGROUPS / "cpu" / group / f"cpu.cfs_{name}_us").read_text() for name in ("quota", "period")
            )
            yield int(quota) / int(period)


def cores() -> int:
    """How many this process may keep busy."""
    visible = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min([visible, *(math.ceil(quota) for quota in _quotas() if quota > 0)])


@contextmanager
def without_autocast() -> Iterator[None]:
    """The formulas span more orders of magnitude than half precision holds, so a caller's autocast ends here."""
    import torch

    with ExitStack() as stack:
        for kind in filter(torch.is_autocast_enabled, _AUTOCAST_DEVICES):
            stack.enter_context(torch.autocast(kind, enabled=False))
        yield


def autocast_ended() -> AbstractContextManager[None]:
    """The same for a `with` that has no time to spare."""
    import torch

    return without_autocast() if any(map(torch.is_autocast_enabled, _AUTOCAST_DEVICES)) else _NOTHING


@cache
def _thread_pools() -> Any:
    """Looking for them takes milliseconds. SciPy's must be loaded by then."""
    import scipy.linalg  # noqa: F401
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def one_blas_thread() -> AbstractContextManager[Any]:
    """For small matrices, on which NumPy's and SciPy's threads only get in the way of torch's."""
    return _thread_pools().limit(limits=1, user_api="blas")


@contextmanager
def threads(count: int) -> Iterator[None]:
    """For torch, and so for batches of kernels."""
    import torch

    before = torch.get_num_threads()
    torch.set_num_threads(count)
    try:
        yield
    finally:
        torch.set_num_threads(before)


@contextmanager
def one_thread() -> Iterator[None]:
    """The order of sums, and so the last digits, must not depend on where a task runs."""
    with threads(1), one_blas_thread():
        yield


def threads_for(pairs: int) -> AbstractContextManager[None]:
    """On small networks torch's thread pool only spins, and slows down whatever else runs on the machine."""
    import torch

    count = torch.get_num_threads()
    return _NOTHING if count == 1 or pairs > sizes.PAIRS_WORTH_THREADS else _threads_taken(count)


@contextmanager
def _threads_taken(count: int) -> Iterator[None]:
    import torch

    torch.set_num_threads(1)
    token = _idle_threads.set(count)
    try:
        yield
    finally:
        _idle_threads.reset(token)
        torch.set_num_threads(count)


def side_by_side(work: Callable[[int], None], count: int, least: int = sizes.NETWORKS_FOR_A_THREAD) -> None:
    """Call `work` with each index, on the threads that `threads_for` has taken from torch. It is for kernels.

    A thread is started only for each `least` indices.
    """
    helpers = min(_idle_threads.get(), count // least) - 1
    if helpers <= 0:
        for index in range(count):
            work(index)
        return
    indices = iter(range(count))

    def take_turns() -> None:
        for index in indices:
            work(index)

    with ThreadPoolExecutor(helpers) as pool:
        others = [pool.submit(copy_context().run, take_turns) for _ in range(helpers)]
        take_turns()
        for other in others:
            other.result()
