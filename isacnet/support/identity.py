"""What tells one run from another."""

import hashlib
import json
import re
from dataclasses import Field, fields, is_dataclass
from pathlib import Path
from typing import Any

import numpy as np

NOVELTY = {"novelty": True}
"""The metadata of a field that stored runs may lack. While it is None, it does not tell runs apart."""


def digest(content: Any) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True, default=str).encode()).hexdigest()[:20]


def is_digest(text: object) -> bool:
    """Whether it has the form of a `digest`."""
    return isinstance(text, str) and re.fullmatch(r"[0-9a-f]{20}", text) is not None


def file_digest(path: Path) -> str:
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()[:20]


def _is_idle_novelty(thing: Any, field: Field[Any]) -> bool:
    return field.metadata == NOVELTY and getattr(thing, field.name) is None


def described(thing: Any) -> Any:
    """Every setting inside nested dataclasses and configs, so that a new one needs no entry in any list.

    An object that stands for files adds their digests through its `contents()`.
    """
    if isinstance(thing, np.ndarray):
        return hashlib.sha256(np.ascontiguousarray(thing).tobytes()).hexdigest()
    if isinstance(thing, dict):
        return {key: described(value) for key, value in thing.items()}
    if callable(thing) and hasattr(thing, "state_dict"):
        # A module in memory. Its owner's `contents` hold the digest of its weights.
        return type(thing).__name__
    if isinstance(thing, list | tuple):
        return list(map(described, thing))
    if is_dataclass(thing):
        used = [field for field in fields(thing) if field.compare and not _is_idle_novelty(thing, field)]
        own = {field.name: described(getattr(thing, field.name)) for field in used}
        return own | {"contents": thing.contents()} if hasattr(thing, "contents") else own
    return thing.model_dump() if hasattr(thing, "model_dump") else thing
