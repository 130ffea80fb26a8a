"""What this machine offers: its cores, its devices, and their threads."""

import math
import os
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

from isacnet.support import sizes
from isacnet.support.errors import InputError

_CGROUPS, _OWN_CGROUP = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")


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
        for kind in filter(torch.is_autocast_enabled, ("cpu", "cuda", "xpu")):
            stack.enter_context(torch.autocast(kind, enabled=False))
        yield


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
def one_thread() -> Iterator[None]:
    """The order of sums, and so the last digits, must not depend on where a task runs."""
    import torch

    before = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        with one_blas_thread():
            yield
    finally:
        torch.set_num_threads(before)


@contextmanager
def threads_for(pairs: int) -> Iterator[None]:
    """On small networks torch's thread pool only spins, and slows down whatever else runs on the machine."""
    import torch

    before = torch.get_num_threads()
    if before == 1 or pairs > sizes.PAIRS_WORTH_THREADS:
        yield
        return
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(before)
