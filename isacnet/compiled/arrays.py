"""What the rest of isacnet may know of the kernels' data: one network's coefficients as named arrays."""

from collections.abc import Iterator
from contextlib import contextmanager

from isacnet.kernels.coefficients import Coefficients, without_targets
from isacnet.kernels.compiling import Entry, plain

__all__ = ["Coefficients", "kernel_clock", "plain", "without_targets"]


@contextmanager
def kernel_clock() -> Iterator[list[float]]:
    """Yield a list that gets the seconds of each call of a kernel. It is for the benchmark, on one thread."""
    seconds: list[float] = []
    Entry.clock = seconds
    try:
        yield seconds
    finally:
        Entry.clock = None
