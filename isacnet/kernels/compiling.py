"""How kernels are compiled and called."""

import time
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np
from numba import config, types
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher

from isacnet.kernels.cache import KernelFile
from isacnet.support.errors import InputError

F = TypeVar("F", bound=Callable[..., Any])

Array = np.ndarray
Record = Any
"""One element of an array with named fields, such as a link."""
Records = Any

# No fastmath: a sum must not depend on how it was optimised, and the proof must not on luck.
# Without Numba's runtime nothing can be allocated, and no time goes into counting references.
_OPTIONS = {"nopython": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True, "no_rewrites": True}


class _Kernel(CPUDispatcher):
    def get_call_template(self, args: Any, kws: Any) -> Any:
        """Numba would compile a function again for each constant that it is called with."""
        plain = [types.unliteral(value) if isinstance(value, types.Literal) else value for value in args]
        return super().get_call_template(plain, kws)


class Entry(_Kernel):
    checks_every_call = False
    """Tests set this, and so find any caller that passes other types than the first did."""
    clock: list[float] | None = None
    """The benchmark sets this, and gets the seconds of each call."""
    _direct: Any = None

    def __call__(self, *arguments: Any) -> Any:
        """Working out the arguments' types takes as long as a small kernel does, so only the first call does it."""
        if self._direct and not self.checks_every_call:
            if self.clock is None:
                return self._direct(*arguments)
            start = time.perf_counter()
            result = self._direct(*arguments)
            self.clock.append(time.perf_counter() - start)
            return result
        result = super().__call__(*arguments)
        (compiled,) = self.overloads.values()
        self._direct = compiled.entry_point  # type: ignore[attr-defined]
        return result

    def compile(self, sig: Any) -> Any:
        """Load the kernel, or else compile it while other processes wait to load it."""
        # Numba's lock comes first, as it does when another kernel calls this one. Two orders would deadlock.
        with global_compiler_lock:
            self._cache = kept = KernelFile(self.py_func)
            if kept.is_filled:
                return super().compile(sig)
            if config.DISABLE_JIT:  # type: ignore[attr-defined]
                raise InputError("isacnet's kernels cannot be compiled while NUMBA_DISABLE_JIT is set; unset it")
            with kept.in_turn():
                return super().compile(sig)


def kernel(function: F) -> F:
    """Compile a function that only other kernels call."""
    return cast(F, _Kernel(function, {}, _OPTIONS | {"no_cpython_wrapper": True}))


def inlined(function: F) -> F:
    """Compile a small function of an inner loop, which must cost no call."""
    return cast(F, _Kernel(function, {}, _OPTIONS | {"no_cpython_wrapper": True, "forceinline": True}))


def entry(function: F) -> F:
    """Compile a function that Python calls, on its first call. It frees the interpreter for other threads.

    It has one signature, so its callers must pass arrays that are `plain` and numbers of the annotated types.
    """
    return cast(F, Entry(function, {}, _OPTIONS | {"nogil": True}))


def allocating(function: F) -> F:
    """Compile a function that makes arrays. Only others of its kind may call it, since they alone can free them."""
    return cast(F, _Kernel(function, {}, _OPTIONS | {"no_cpython_wrapper": True, "_nrt": True}))


def allocating_entry(function: F) -> F:
    """Compile an `entry` that makes arrays."""
    return cast(F, Entry(function, {}, _OPTIONS | {"nogil": True, "_nrt": True}))


def read_only(values: Any, dtype: Any = float) -> Array:
    """The values as kernels take a network's own arrays. Those are not copied."""
    array = np.ascontiguousarray(values, dtype)
    if array.flags.writeable:
        array = array.view()
        array.setflags(write=False)
    return array


def plain(values: Any, dtype: Any = float) -> Array:
    """The values as kernels take them. They would misread another type or order."""
    if type(values) is np.ndarray and values.dtype == dtype and values.flags.carray:
        return values
    return np.array(values, dtype, order="C")


def records(count: int, kind: np.dtype) -> Records:
    """Zeros. `np.zeros` takes several times as long for them."""
    return np.ndarray(count, kind, bytearray(count * kind.itemsize))


def record_type(numbers: str, indices: str = "") -> np.dtype:
    """The type of records whose fields have these names."""
    return np.dtype([(name, float) for name in numbers.split()] + [(name, np.int64) for name in indices.split()], True)
