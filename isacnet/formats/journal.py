"""The finished steps of a long command, kept in its folder so that it can be resumed, or its plots drawn again."""

import json
import operator
import shutil
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from isacnet.config.base import version_for
from isacnet.formats.writers import write_arrays
from isacnet.readers.arrays import read_arrays
from isacnet.readers.guards import damage
from isacnet.support import limits
from isacnet.support.errors import InputError, located
from isacnet.support.identity import described, digest
from isacnet.support.parallel import Workers
from isacnet.support.storage import check_folder, locked, read_manifest, versions, write_json
from isacnet.support.text import decodable

FORMAT_VERSION = 6

T = TypeVar("T")
# Dictionaries and lists of numbers, text and arrays.
Step = dict[str, Any]
Holds = Callable[[dict[str, Any], dict[str, Any]], bool]
"""Whether the steps of a first agenda all serve a second."""


def _write(path: Path, step: Step) -> None:
    arrays: dict[str, Any] = {}

    def set_aside(value: np.ndarray | np.generic) -> Any:
        if isinstance(value, np.generic):
            return value.item()
        arrays[name := f"array_{len(arrays)}"] = value
        return {"$array": name}

    text = json.dumps(step, default=set_aside)
    write_arrays(path, arrays | {"step": text})


def _read(path: Path) -> Step:
    with located(path), damage("step"):
        text = str(read_arrays(path, ["step"])["step"])
        arrays = read_arrays(path, {f"array_{index}" for index in range(text.count('"$array"'))})
        return json.loads(text, object_hook=lambda o: arrays[o["$array"]] if "$array" in o else o)


@dataclass(frozen=True)
class Journal:
    """`agenda` says what the steps are for. A folder is only ever continued with one that holds its own."""

    out: Path
    command: str
    agenda: dict[str, Any]
    settings: Any = None
    """The objects that the work is given, all of whose settings tell this run from others."""

    @property
    def _manifest(self) -> Path:
        return self.out / "steps" / "steps.json"

    def _path(self, key: str) -> Path:
        return self.out / "steps" / f"{key}.npz"

    @classmethod
    @contextmanager
    def finished(cls, out: Path, command: str) -> Iterator["Journal"]:
        """To draw from, with the folder locked."""
        with locked(out):
            stored = cls(out, command, {})._stored()
            if stored.get("command") != command or not isinstance(stored.get("plan"), dict):
                raise InputError(f"{out}: holds no steps of `isacnet {command}` to draw from; run it with this --out")
            if not stored.get("finished"):
                raise InputError(f"{out}: the run is unfinished; repeat its command to resume it")
            yield cls(out, command, stored["plan"])

    def _stored(self) -> dict[str, Any]:
        return read_manifest(self._manifest, FORMAT_VERSION, limits.TABLE_BYTES) if self._manifest.is_file() else {}

    def _goes_on_from(self, stored: dict[str, Any], record: dict[str, Any], holds: Holds) -> bool:
        same_versions = stored.get("digest") == digest([stored.get("plan"), versions()])
        # The first manifests have no mark for the settings.
        same = all(stored.get(key, record[key]) == record[key] for key in ("command", "settings"))
        return same_versions and same and holds(stored["plan"], record["plan"])

    def _begin(self, record: dict[str, Any], overwrite: bool, holds: Holds) -> None:
        stored, advice = self._stored(), "choose another, or pass --overwrite"
        if stored and self._goes_on_from(stored, record, holds):
            if not stored.get("finished") or (stored["plan"] != record["plan"] and not overwrite):
                return
        elif stored.get("finished"):
            advice = f"it holds a run with other settings, policies or drops, or of other versions; {advice}"
        elif stored:
            if not overwrite and any(self._manifest.parent.glob("*.npz")):
                raise InputError(
                    f"{self.out}: holds an unfinished run with other settings, weights or code; repeat its command "
                    "to resume it, choose another --out, or pass --overwrite"
                )
            overwrite = overwrite or [path.name for path in self.out.glob("[!.]*")] == ["steps"]
        check_folder(self.out, overwrite, advice)
        if stored:
            shutil.rmtree(self._manifest.parent)

    @contextmanager
    def running(self, overwrite: bool, holds: Holds = operator.eq) -> Iterator[None]:
        """Lock the folder, and go on with the run in it or start anew."""
        agenda = json.loads(decodable(json.dumps(self.agenda, ensure_ascii=False)))
        version = max(3 if "points" in agenda else 1, version_for(agenda) - 1)
        record: dict[str, Any] = {"format_version": version, "command": self.command}
        record |= {"digest": digest([agenda, versions()]), "settings": digest(described(self.settings)), "plan": agenda}
        with locked(self.out):
            self._begin(record, overwrite, holds)
            write_json(self._manifest, record | {"finished": False})
            yield
            write_json(self._manifest, record | {"finished": True})

    def read(self, keys: Sequence[str]) -> list[Step]:
        return [_read(self._path(key)) for key in keys]

    def fill(
        self,
        workers: Workers,
        work: Callable[[T], Step],
        tasks: dict[str, T],
        label: str,
        rest_of: Callable[[T, Step], T | None] = lambda task, kept: None,
    ) -> list[Step]:
        """The step of each task. Where one is kept already, only the `rest_of` its task is worked out."""
        kept = [key for key in tasks if self._path(key).exists()]
        left = tasks | {key: rest_of(tasks[key], _read(self._path(key))) for key in kept}
        todo = {key: task for key, task in left.items() if task is not None}
        if kept:
            print(f"Resuming: {len(kept)} of {len(tasks)} steps are kept from before.", file=sys.stderr)
        keys = list(todo)
        for index, step in workers.as_done(work, list(todo.values()), label):
            _write(self._path(keys[index]), step)
        return self.read(list(tasks))
