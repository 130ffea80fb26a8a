"""What tells one run from another."""

import hashlib
import json
from dataclasses import fields, is_dataclass
from pathlib import Path
from typing import Any

import numpy as np


def digest(content: Any) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True, default=str).encode()).hexdigest()[:20]


def file_digest(path: Path) -> str:
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()[:20]


def described(thing: Any) -> Any:
    """Every setting inside nested dataclasses and configs, so that a new one needs no entry in any list.

    An object that stands for files adds their digests through its `contents()`.
    """
    if isinstance(thing, np.ndarray):
        return hashlib.sha256(np.ascontiguousarray(thing).tobytes()).hexdigest()
    if isinstance(thing, list | tuple):
        return list(map(described, thing))
    if is_dataclass(thing):
        own = {field.name: described(getattr(thing, field.name)) for field in fields(thing) if field.compare}
        return own | {"contents": thing.contents()} if hasattr(thing, "contents") else own
    return thing.model_dump() if hasattr(thing, "model_dump") else thing
