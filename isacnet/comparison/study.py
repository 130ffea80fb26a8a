"""What `compare`, `tradeoff` and `reproduce` share: variants of a config, each run on the same seeds.

The work is cut into steps, which run on any workers and are kept, so that a run can be resumed and drawn again.
"""

import itertools
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, ClassVar, Generic, TypeVar

from isacnet.config import Config, load_config
from isacnet.config.base import Settings
from isacnet.formats.journal import Journal, Step
from isacnet.readers.guards import damage
from isacnet.support.errors import InputError, located
from isacnet.support.parallel import Workers

R = TypeVar("R")


class Variant(Settings):
    label: str
    set: dict[str, Any] = {}


V = TypeVar("V", bound=Variant)


def axis(setting: str, values: Sequence[Any]) -> list[Variant]:
    return [Variant(label=f"{setting}={value}", set={setting: value}) for value in values]


def crossed(base: Config, *axes: Sequence[V]) -> list[tuple[tuple[V, ...], Config]]:
    """One variant of each axis, in every way, with the config that they give. All are checked now."""
    return [
        (own, load_config(base, {key: value for variant in own for key, value in variant.set.items()}))
        for own in itertools.product(*axes)
    ]


class Study(ABC, Generic[R]):
    """It is made from its agenda alone, which is plain data and is stored with the steps."""

    command: ClassVar[str]
    doing: ClassVar[str]

    def __init__(self, agenda: dict[str, Any]) -> None:
        self.agenda = agenda

    @abstractmethod
    def keys(self) -> list[str]:
        """The names of its steps."""

    @abstractmethod
    def result(self, steps: list[Step]) -> R: ...

    @abstractmethod
    def write(self, result: R, out: Path) -> None: ...

    def holds(self, earlier: dict[str, Any], agenda: dict[str, Any]) -> bool:
        """Whether all the steps of an `earlier` agenda serve this one, which is given as it would be stored."""
        return earlier == agenda

    def rest_of(self, task: Any, kept: Step) -> Any:
        """What is left of a task whose step is kept; None if nothing is."""
        return None

    def run(
        self,
        work: Callable[[Any], Step],
        tasks: list[Any],
        settings: Any,
        workers: Workers,
        out: Path | None,
        overwrite: bool,
    ) -> R:
        """`settings` are what the steps depend on beside the agenda. Without `out`, nothing is kept or written."""
        if out is None:
            return self.result(workers.map(work, tasks, self.doing))
        journal = Journal(out, self.command, self.agenda, settings)
        with journal.running(overwrite, self.holds):
            steps = journal.fill(workers, work, dict(zip(self.keys(), tasks, strict=True)), self.doing, self.rest_of)
            self.write(result := self.result(steps), out)
        return result

    @classmethod
    def redrawn(cls, out: Path | None) -> R:
        if out is None:
            raise InputError("--redraw needs --out, the folder of a finished run")
        with Journal.finished(out, cls.command) as journal:
            with located(out), damage("steps"):
                study = cls(journal.agenda)
                result = study.result(journal.read(study.keys()))
            study.write(result, out)
        return result
