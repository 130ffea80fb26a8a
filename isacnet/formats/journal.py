"""The finished steps of a long command, kept in its folder so that it can be resumed, or its plots drawn again."""

import json
import shutil
import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from isacnet.errors import InputError, located
from isacnet.formats.writers import write_arrays
from isacnet.identity import digest
from isacnet.parallel import Workers
from isacnet.readers.arrays import read_arrays
from isacnet.readers.guards import damage
from isacnet.storage import check_folder, read_manifest, versions, write_json

FORMAT_VERSION = 1

T = TypeVar("T")
# Dictionaries and lists of numbers, text and arrays.
Step = dict[str, Any]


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
    """`agenda` says what the steps are for. A folder is only ever continued with the same one."""

    out: Path
    command: str
    agenda: dict[str, Any]

    @property
    def _manifest(self) -> Path:
        return self.out / "steps" / "steps.json"

    def _path(self, key: str) -> Path:
        return self.out / "steps" / f"{key}.npz"

    @classmethod
    def finished(cls, out: Path, command: str) -> "Journal":
        manifest = out / "steps" / "steps.json"
        stored = read_manifest(manifest, FORMAT_VERSION) if manifest.is_file() else {}
        if stored.get("command") != command or not isinstance(stored.get("plan"), dict):
            raise InputError(f"{out}: holds no steps of `isacnet {command}` to draw from; run it with this --out first")
        if not stored.get("finished"):
            raise InputError(f"{out}: the run is unfinished; repeat its command to resume it")
        return cls(out, command, stored["plan"])

    def _record(self, finished: bool) -> None:
        head = {"format_version": FORMAT_VERSION, "command": self.command, "finished": finished}
        write_json(self._manifest, head | {"digest": digest([self.agenda, versions()]), "plan": self.agenda})

    def begin(self, overwrite: bool) -> None:
        """Accept an unfinished run with the same agenda, or start anew. Either way the folder proves to be writable."""
        stored = read_manifest(self._manifest, FORMAT_VERSION) if self._manifest.is_file() else None
        if stored and not stored.get("finished"):
            if (stored.get("command"), stored.get("digest")) == (self.command, digest([self.agenda, versions()])):
                self._record(finished=False)
                return
            if not overwrite and any(self._manifest.parent.glob("*.npz")):
                raise InputError(
                    f"{self.out}: holds an unfinished run with other settings; repeat its command to resume it, "
                    "choose another folder, or pass --overwrite"
                )
            overwrite = overwrite or [path.name for path in self.out.glob("[!.]*")] == ["steps"]
        check_folder(self.out, overwrite)
        if stored:
            shutil.rmtree(self._manifest.parent)
        self._record(finished=False)

    def finish(self) -> None:
        self._record(finished=True)

    def read(self, keys: Sequence[str]) -> list[Step]:
        return [_read(self._path(key)) for key in keys]

    def fill(self, workers: Workers, work: Callable[[T], Step], tasks: dict[str, T], label: str) -> list[Step]:
        """The step of each task, worked out unless it is kept already."""
        todo = [key for key in tasks if not self._path(key).exists()]
        if kept := len(tasks) - len(todo):
            print(f"Resuming: {kept} of {len(tasks)} steps are kept from before.", file=sys.stderr)
        for index, step in workers.as_done(work, [tasks[key] for key in todo], label):
            _write(self._path(todo[index]), step)
        return self.read(list(tasks))
