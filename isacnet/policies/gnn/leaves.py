"""Nested tuples and dataclasses of tensors as flat dictionaries, which is what the runtime takes."""

from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from functools import cache
from typing import Any, TypeVar

from torch import Tensor

T = TypeVar("T")


@cache
def _names(kind: Any) -> tuple[str, ...]:
    return kind._fields if issubclass(kind, tuple) else tuple(field.name for field in fields(kind))


def _has_fields(value: Any) -> bool:
    """A goal's function and its name have none, and are passed along as they are."""
    return isinstance(value, tuple) or (is_dataclass(value) and not callable(value))


def leaves(tree: Any, path: str) -> dict[str, Any]:
    """The tensors by dotted name."""
    if isinstance(tree, Tensor):
        return {path: tree}
    flat = {}
    for name in _names(type(tree)):  # type: ignore[arg-type]
        value = getattr(tree, name)
        if isinstance(value, Tensor):
            flat[f"{path}.{name}"] = value
        elif _has_fields(value):
            flat.update(leaves(value, f"{path}.{name}"))
    return flat


def rebuilt(like: T, path: str, flat: Mapping[str, Any]) -> T:
    """A tree of the same kind as `like`, with the tensors of `flat`."""
    if isinstance(like, Tensor):
        return flat[path]
    if not _has_fields(like):
        return like
    return type(like)(*(rebuilt(getattr(like, name), f"{path}.{name}", flat) for name in _names(type(like))))  # type: ignore[arg-type]
