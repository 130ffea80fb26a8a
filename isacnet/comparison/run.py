"""Running comparisons, one or several: into a folder that they can go on from, or in memory."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from isacnet.comparison.agenda import Agenda, agenda_of, is_part_of
from isacnet.comparison.cases import Cases
from isacnet.comparison.curves import written
from isacnet.comparison.drop import Case, Job, check_can_run, run_drop
from isacnet.comparison.result import Comparison, assembled
from isacnet.comparison.study import Study
from isacnet.comparison.sweep import Sweep
from isacnet.formats.journal import Step
from isacnet.support.errors import located
from isacnet.support.identity import digest
from isacnet.support.machine import check_device
from isacnet.support.parallel import Workers

Task = tuple[Job, Case]
Results = list[tuple[dict[str, Any], Comparison]]
"""Each comparison with the settings that set it apart."""


class Point(NamedTuple):
    changes: dict[str, Any]
    """Empty for a comparison that stands alone."""
    cases: Cases
    job: Job


def _work(task: Task) -> Step:
    return run_drop(*task)


def _points(agenda: Agenda) -> dict[str, Agenda]:
    """By what their steps' names start with."""
    return {f"{digest(own['changes'])[:10]}-": own for own in agenda["points"]} if "points" in agenda else {"": agenda}


def as_one(results: Results) -> Comparison | Sweep:
    if not (settings := list(results[0][0])):
        return results[0][1]
    return Sweep(settings[0], [changes[settings[0]] for changes, _ in results], [own for _, own in results])


class Comparisons(Study[Results]):
    command, doing = "compare", "Comparing"

    @classmethod
    def of(
        cls, points: Sequence[Point], base: Job, workers: Workers, out: Path | None = None, overwrite: bool = False
    ) -> Results:
        """Run them. `base` is the job before any setting was varied."""
        check_device(base.device)
        agendas, tasks = [], list[Task]()
        for changes, (cases, source), job in points:
            agendas.append(agenda_of(cases, job, source) | ({"changes": changes} if changes else {}))
            with located(", ".join([*(f"{key}={written(value)}" for key, value in changes.items()), cases[0].name])):
                check_can_run(job, cases[0])
            portable = replace(job, policies=tuple(spec.portable() for spec in job.policies))
            tasks += [(portable, replace(case, keep_powers=not index)) for index, case in enumerate(cases)]
        agenda = {"points": agendas} if points[0].changes else agendas[0]
        settings = [replace(base, policies=()), base.setup.named_detector]
        return cls(agenda).run(_work, tasks, settings, workers, out, overwrite)

    def keys(self) -> list[str]:
        points = _points(self.agenda).items()
        return [f"{start}drop-{index:06d}" for start, own in points for index in range(len(own["cases"]))]

    def result(self, steps: list[Step]) -> Results:
        left = iter(steps)
        return [
            (own.get("changes", {}), assembled(own, [next(left) for _ in own["cases"]]))
            for own in _points(self.agenda).values()
        ]

    def write(self, result: Results, out: Path) -> None:
        as_one(result).write(out, overwrite=True)

    def holds(self, earlier: Agenda, agenda: Agenda) -> bool:
        points = _points(agenda)
        return all(key in points and is_part_of(own, points[key]) for key, own in _points(earlier).items())

    def rest_of(self, task: Task, kept: Step) -> Task | None:
        job, case = task
        return (
            None if all(own.name in kept["entries"] for own in job.contenders()) else (job, replace(case, before=kept))
        )
