"""Guards for readers of binary files."""

from collections.abc import Iterator
from contextlib import contextmanager
from math import prod

from isacnet.support import limits
from isacnet.support.errors import InputError
from isacnet.support.warning import libraries_muted


@contextmanager
def damage(kind: str) -> Iterator[None]:
    """Libraries raise all sorts of things on a broken file; to the user they mean the same."""
    try:
        with libraries_muted():
            yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        detail = str(error).splitlines()[0][:100] if str(error) else type(error).__name__
        raise InputError(f"not a readable {kind} file; it may be truncated or damaged ({detail})") from None


class Allowance:
    """The memory that one file may claim in all. Every element counts as a double at least."""

    def __init__(self) -> None:
        self.used = 0

    def claim(self, name: str, shape: tuple[int, ...], itemsize: int = 8) -> None:
        self.used += prod(int(size) for size in shape) * max(itemsize, 8)
        limits.check(f"{name} has shape {list(shape)}; bytes to read", self.used, limits.ARRAY_BYTES)
