"""Giving, gathering and muting warnings in the caller's own thread, without changing the process's filters."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from typing import Any

from isacnet.support.errors import IsacnetWarning

_gathering: ContextVar[list[str] | None] = ContextVar("gathering", default=None)
_muted: ContextVar[tuple[object, ...]] = ContextVar("muted", default=())


def warn(message: str, stacklevel: int = 1) -> None:
    """Give an `IsacnetWarning`, or hand it to the `gathered` block that this call runs in."""
    kept = _gathering.get()
    if kept is None:
        warnings.warn(message, IsacnetWarning, stacklevel=stacklevel + 1)
    else:
        kept.append(message)


@contextmanager
def gathered() -> Iterator[list[str]]:
    """Yield a list that takes our warnings in place of the user."""
    kept: list[str] = []
    token = _gathering.set(kept)
    try:
        yield kept
    finally:
        _gathering.reset(token)


class _InThisContext:
    """Stands in a filter for the pattern of its message, and matches only in the thread that set the filter."""

    def __init__(self, start: str) -> None:
        self._start = start

    def match(self, message: str) -> bool:
        return self in _muted.get() and message.startswith(self._start)


class _InPackage:
    """Stands in a filter for the pattern of its module."""

    def __init__(self, package: str) -> None:
        self._package = package

    def match(self, module: str) -> bool:
        return module.startswith(self._package)


@contextmanager
def libraries_muted(start: str = "", package: str = "") -> Iterator[None]:
    """Drop the warnings of other libraries that begin with `start` and come from `package`. Ours still get through.

    `warnings.catch_warnings` would put back a stale list of filters if threads overlap. This adds one filter that no
    other thread can match, and takes that same one out.
    """
    pattern = _InThisContext(start)
    rule = ("ignore", pattern, _Foreign, _InPackage(package), 0)
    filters: Any = warnings.filters
    token = _muted.set((*_muted.get(), pattern))
    filters.insert(0, rule)
    try:
        yield
    finally:
        with suppress(ValueError):
            filters.remove(rule)
        _muted.reset(token)


class _AllButOurs(type):
    def __subclasscheck__(cls, category: type) -> bool:
        return not issubclass(category, IsacnetWarning)


class _Foreign(Warning, metaclass=_AllButOurs):
    """As a filter's category, every warning but ours."""
