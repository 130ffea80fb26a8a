"""A user's function or class, from FILE.py:NAME or MODULE:NAME. The reference always comes from the user."""

import hashlib
import importlib
import importlib.util
import sys
from collections.abc import Callable
from functools import lru_cache
from pathlib import Path
from types import ModuleType
from typing import Any

from isacnet.support.errors import InputError, located


def absolute(reference: str) -> str:
    source, _, name = reference.rpartition(":")
    return f"{Path(source).resolve()}:{name}" if source.endswith(".py") else reference


def name_of_function(function: Callable[..., Any]) -> str:
    """FILE.py:NAME, without folders."""
    named = getattr(function, "func", function)
    module = getattr(named, "__module__", None) or ""
    file = getattr(named, "__globals__", {}).get("__file__") or getattr(sys.modules.get(module), "__file__", None)
    return f"{Path(file).name if file else module}:{getattr(named, '__name__', type(named).__name__)}"


def source_file(reference: str) -> Path | None:
    """The file that holds the code, once it has been imported."""
    source = reference.rpartition(":")[0]
    name = source if source.endswith(".py") else getattr(sys.modules.get(source), "__file__", None)
    return Path(name) if name else None


@lru_cache(maxsize=32)
def _from_file(path: Path, modified: int) -> ModuleType:
    alias = "_isacnet_user_" + hashlib.sha256(str(path).encode()).hexdigest()[:8]
    spec = importlib.util.spec_from_file_location(alias, path)
    assert spec and spec.loader
    module = sys.modules[alias] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def imported(reference: str, preface: str = "") -> Callable[..., Any]:
    source, _, name = reference.rpartition(":")
    if not source:
        raise InputError(f"'{reference}' names no code; write FILE.py:NAME")
    with located(source):
        if source.endswith(".py") and not Path(source).is_file():
            raise InputError("no such file")
        try:
            path = Path(source).resolve()
            module = (
                _from_file(path, path.stat().st_mtime_ns) if source.endswith(".py") else importlib.import_module(source)
            )
        except Exception as error:
            raise InputError(f"{preface}cannot be imported ({type(error).__name__}: {error})") from None
        if not callable(found := getattr(module, name, None)):
            raise InputError(f"has no function or class '{name}'")
    return found
