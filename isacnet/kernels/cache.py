"""Compiled kernels on disk: a folder for each version of the code and each kind of processor, and a checked file each.

Numba's own cache would miss a change to a kernel in another file, and has an index that a failed write leaves pointing
at another processor's code. Turning a compiled function into bytes and back is private to Numba, so pyproject.toml
bounds its version from above.
"""

import hashlib
import os
import pickle
import sys
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core import compiler, serialize
from numba.core.caching import FunctionCache
from numba.core.registry import cpu_target
from numba.core.runtime import rtsys

_CODE = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
_ANNOUNCED_S = 45
# For another process that compiles the same kernel: in silence, and in all.
_SILENT_WAIT_S, _LONGEST_WAIT_S = 10, 60
_CHECKSUM_BYTES = 32


def _say(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


@cache
def _announce(folder: Path | None) -> None:
    """Once, also where several workers compile into one `folder`."""
    if folder:
        mark = folder / "announced"
        with suppress(OSError):
            if mark.exists() and time.time() - mark.stat().st_mtime < _ANNOUNCED_S:
                return
            mark.touch()
    when = "This happens once." if folder else "No folder can keep them; name one in NUMBA_CACHE_DIR."
    _say(f"Compiling isacnet's kernels, which takes about a minute. {when}")


@cache
def _folder() -> Path | None:
    """Inside the first of Numba's usual folders that can be written."""
    machine = cpu_target.target_context.codegen().magic_tuple(), numba.__version__, sys.implementation.cache_tag
    name = hashlib.sha256(_CODE + repr(machine).encode()).hexdigest()[:16]
    with suppress(RuntimeError, OSError):
        folder = Path(FunctionCache(_say).cache_path, f"kernels-{name}")
        folder.mkdir(exist_ok=True)
        return folder
    return None


class KernelFile:
    """The cache of one kernel, as a Numba dispatcher uses it."""

    waits = True
    """False once another process has kept this one waiting in vain."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.cache_path = folder = _folder()
        self._path = folder and folder / f"{function.__module__}.{function.__name__}.nbc"

    def _checked_bytes(self) -> bytes | None:
        """None if the file is missing or damaged. Damaged machine code would crash the process."""
        with suppress(OSError):
            stored = self._path.read_bytes() if self._path else b""
            if hashlib.sha256(stored[_CHECKSUM_BYTES:]).digest() == stored[:_CHECKSUM_BYTES]:
                return stored[_CHECKSUM_BYTES:]
        return None

    @property
    def is_filled(self) -> bool:
        """Whether the kernel can be loaded."""
        return self._checked_bytes() is not None

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        """The compiled kernel, or None if it must be compiled."""
        # Numba would first import all that it needs to compile, which takes longer than the loading.
        rtsys.initialize(target_context)
        if stored := self._checked_bytes():
            found = compiler.CompileResult._rebuild(target_context, *pickle.loads(stored))
            if found.signature.args == tuple(sig):
                return found
        _announce(self.cache_path)
        return None

    def save_overload(self, sig: Any, compiled: Any) -> None:
        """Whole or not at all. A full disk only costs the next process some time."""
        if not self._path or compiled.library.has_dynamic_globals:
            return
        data = serialize.dumps(compiled._reduce())
        scratch = self._path.with_name(f"{uuid.uuid4().hex}.partial")
        with suppress(OSError):
            try:
                scratch.write_bytes(hashlib.sha256(data).digest() + data)
                scratch.replace(self._path)
            finally:
                scratch.unlink(missing_ok=True)

    @contextmanager
    def in_turn(self) -> Iterator[None]:
        """Let another process that compiles this kernel finish first, but never wait for ever."""
        from filelock import FileLock, Timeout

        with ExitStack() as stack:
            for wait_s in (_SILENT_WAIT_S, _LONGEST_WAIT_S - _SILENT_WAIT_S) if self._path and self.waits else ():
                try:
                    stack.enter_context(FileLock(f"{self._path}.lock", timeout=wait_s))
                    break
                except Timeout:
                    KernelFile.waits = wait_s == _SILENT_WAIT_S
                    what = "waiting for it" if self.waits else f"it may be suspended, so process {os.getpid()} goes on"
                    _say(f"Another process is compiling isacnet's kernels; {what}.")
                except (OSError, NotImplementedError):
                    break
            yield
