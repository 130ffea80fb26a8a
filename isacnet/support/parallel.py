"""Independent tasks on this process, on local cores or on a Dask cluster, with the same results and with progress."""

import multiprocessing
import os
import pickle
import signal
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, ThreadPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from contextvars import copy_context
from dataclasses import dataclass
from typing import Any, TypeVar

import cloudpickle

from isacnet.support.errors import InputError
from isacnet.support.machine import cores, one_thread
from isacnet.support.progress import progress, silence
from isacnet.support.warning import warn

T = TypeVar("T")
R = TypeVar("R")

_RETRIES = 3
# The exit status of a worker whose script has no guard.
_UNGUARDED = 86
# Windows cannot wait for more processes at once.
_MOST_ON_WINDOWS = 61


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


def _call_packed(function: bytes, item: bytes) -> bytes:
    return cloudpickle.dumps(_call(pickle.loads(function), pickle.loads(item)))


def _leave_if_starting() -> None:
    """A new worker runs the user's script again. If that gets as far as asking for workers, it has no guard."""
    if getattr(multiprocessing.current_process(), "_inheriting", False):
        os._exit(_UNGUARDED)


def _here(
    function: Callable[[T], R], items: Sequence[T], which: Iterable[int], why: str = ""
) -> Iterator[tuple[int, R]]:
    if why:
        warn(f"running on one worker, since {why}")
    return ((index, _call(function, items[index])) for index in which)


def _on_processes(function: Callable[[T], R], items: Sequence[T], count: int) -> Iterator[tuple[int, R]]:
    """Tasks travel by cloudpickle, which also takes what was defined in a notebook."""
    _leave_if_starting()
    script = getattr(sys.modules["__main__"], "__file__", None)
    try:
        if script and not os.path.exists(script) and not sys.modules["__main__"].__spec__:
            raise OSError(f"they would have to read the script {script} again")
        packed = cloudpickle.dumps(function)
        cloudpickle.dumps(items[0])
    except Exception as error:
        yield from _here(function, items, range(len(items)), f"the work cannot be sent to others ({error})")
        return

    todo = list(range(len(items)))[::-1]
    breaks = 0
    while todo:
        running: dict[Future[bytes], int] = {}
        started = set()
        with ProcessPoolExecutor(count, multiprocessing.get_context("spawn"), _start_worker) as pool:
            try:
                while todo or running:
                    while todo and len(running) <= count:
                        future = pool.submit(_call_packed, packed, cloudpickle.dumps(items[todo[-1]]))
                        running[future] = todo.pop()
                        started |= set(multiprocessing.active_children())
                    finished = wait(running, return_when=FIRST_COMPLETED).done
                    for future in sorted(finished, key=lambda f: f.exception() is not None):
                        result = pickle.loads(future.result())
                        breaks = 0
                        yield running.pop(future), result
            except BrokenProcessPool:
                todo += running.values()
                breaks += 1
        if any(process.exitcode == _UNGUARDED for process in started):
            why = 'workers run your script again; put its work under `if __name__ == "__main__":`'
            yield from _here(function, items, sorted(todo), why)
            return
        if breaks > _RETRIES:
            raise InputError("worker processes keep dying; they may be out of memory, so try --workers 1")


def _on_threads(function: Callable[[T], R], items: Sequence[T], count: int) -> Iterator[tuple[int, R]]:
    with one_thread():
        pool = ThreadPoolExecutor(count)
        try:
            # Each task runs in the caller's context, so that its warnings are gathered where the caller's are.
            futures = deque(pool.submit(copy_context().run, _call, function, item) for item in items)
            for index in range(len(items)):
                yield index, futures.popleft().result()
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

    @classmethod
    def of_processes(cls, count: int | None, scheduler: str | None) -> "Workers":
        """For a call from Python. In a script without a guard, a worker leaves here, before it touches any file."""
        if count != 1 and not scheduler:
            _leave_if_starting()
        return cls(count, scheduler)

    def as_done(self, function: Callable[[T], R], items: Sequence[T], label: str) -> Iterator[tuple[int, R]]:
        """(index, result) of each item as it finishes."""
        count = min(self.count or cores(), len(items))
        count = min(count, _MOST_ON_WINDOWS) if sys.platform == "win32" else count
        if self.scheduler:
            results = _on_cluster(function, items, self.scheduler)
        elif count > 1:
            results = (_on_threads if self.threads else _on_processes)(function, items, count)
        else:
            results = _here(function, items, range(len(items)))
        with progress(label, len(items)) as advance:
            for result in results:
                yield result
                advance()

    def map(self, function: Callable[[T], R], items: Sequence[T], label: str) -> list[R]:
        results = dict(self.as_done(function, items, label))
        return [results[index] for index in range(len(items))]
