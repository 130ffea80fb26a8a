"""Independent tasks on this process, on local cores or on a Dask cluster, with the same results and with progress."""

import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, ThreadPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from functools import cache, partial
from typing import Any, TypeVar

from isacnet.support import sizes
from isacnet.support.errors import InputError
from isacnet.support.progress import progress, silence

T = TypeVar("T")
R = TypeVar("R")

_RETRIES = 3


@cache
def check_device(device: str) -> None:
    import torch

    try:
        torch.zeros(1, device=device).item()
    except (RuntimeError, AssertionError, ImportError):
        raise InputError(f"device '{device}' is not available to this build of torch; try 'cpu'") from None


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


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


def _call(function: Callable[[T], R], item: T) -> R:
    with one_thread(), silence():
        return function(item)


def _start_worker() -> None:
    """Leave Ctrl-C to the parent, and never outlive it."""

    def follow_parent() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=follow_parent, daemon=True).start()


def _on_processes(function: Callable[[T], R], items: Sequence[T], count: int) -> Iterator[tuple[int, R]]:
    todo, breaks = list(range(len(items)))[::-1], 0
    while todo:
        running: dict[Future[R], int] = {}
        with ProcessPoolExecutor(count, multiprocessing.get_context("spawn"), _start_worker) as pool:
            try:
                while todo or running:
                    while todo and len(running) <= count:
                        future = pool.submit(_call, function, items[todo[-1]])
                        running[future] = todo.pop()
                    finished = wait(running, return_when=FIRST_COMPLETED).done
                    for future in sorted(finished, key=lambda f: f.exception() is not None):
                        result = future.result()
                        breaks = 0
                        yield running.pop(future), result
            except BrokenProcessPool:
                todo += running.values()
                breaks += 1
                if breaks > _RETRIES:
                    raise InputError(
                        "worker processes keep dying; they may be out of memory, so try --workers 1"
                    ) from None


def _on_threads(function: Callable[[T], R], items: Sequence[T], count: int) -> Iterator[tuple[int, R]]:
    with one_thread():
        pool = ThreadPoolExecutor(count)
        try:
            yield from enumerate(pool.map(partial(_call, function), items))
        finally:
            pool.shutdown(cancel_futures=True)


def _on_cluster(function: Callable[[T], R], items: Sequence[T], address: str) -> Iterator[tuple[int, R]]:
    try:
        import distributed
    except ImportError:
        raise InputError("--scheduler needs Dask: install isacnet with the `cluster` extra") from None
    try:
        client = distributed.Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(f"--scheduler {address}: no Dask scheduler answers there ({error})") from None
    # The scheduler runs a lost task again on another worker. The closure keeps Dask from looking into the item.
    with client:
        if not client.nthreads():
            print(
                f"The scheduler at {address} has no workers yet; waiting for one to join.", file=sys.stderr, flush=True
            )
        futures: dict[Any, int] = {
            client.submit(lambda item=item: _call(function, item), pure=False): index
            for index, item in enumerate(items)
        }
        for future in distributed.as_completed(futures, loop=client.loop):
            try:
                result = future.result()
            except (distributed.KilledWorker, distributed.client.FutureCancelledError) as error:
                raise InputError(f"--scheduler {address}: the cluster gave up on a task ({error})") from None
            yield futures.pop(future), result
            future.release()


@dataclass(frozen=True)
class Workers:
    """Where tasks run: on `count` local processes (None: one a core), or on the cluster at `scheduler`."""

    count: int | None = 1
    scheduler: str | None = None
    threads: bool = False
    """Local workers are threads. That suits work on large arrays, and costs no start-up and no second copy of torch."""

    def __post_init__(self) -> None:
        if self.count is not None and not 1 <= self.count <= 1024:
            raise InputError(f"workers must be from 1 to 1024, not {self.count}")

    def as_done(self, function: Callable[[T], R], items: Sequence[T], label: str) -> Iterator[tuple[int, R]]:
        """(index, result) of each item as it finishes."""
        count = min(self.count or cores(), len(items))
        if self.scheduler:
            results = _on_cluster(function, items, self.scheduler)
        elif count > 1:
            results = (_on_threads if self.threads else _on_processes)(function, items, count)
        else:
            results = ((index, _call(function, item)) for index, item in enumerate(items))
        with progress(label, len(items)) as advance:
            for result in results:
                yield result
                advance()

    def map(self, function: Callable[[T], R], items: Sequence[T], label: str) -> list[R]:
        results = dict(self.as_done(function, items, label))
        return [results[index] for index in range(len(items))]
