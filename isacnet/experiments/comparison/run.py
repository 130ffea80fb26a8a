"""Running a comparison: into a folder that it can be resumed from, or in memory."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from isacnet.config import ConfigLike, without_none
from isacnet.config.goals import OWN_FLOOR, FloorLike
from isacnet.errors import InputError, located
from isacnet.experiments.comparison.cases import Cases
from isacnet.experiments.comparison.drop import Case, Job, run_drop
from isacnet.experiments.comparison.result import Comparison, agenda_of, assembled
from isacnet.formats.journal import Journal
from isacnet.parallel import Workers, check_device
from isacnet.physics.goal import GoalLike
from isacnet.physics.network import Network, checked_network
from isacnet.physics.setup import Setup
from isacnet.policies.registry import UserPolicy
from isacnet.policies.spec import PolicySpec
from isacnet.readers.guards import damage
from isacnet.roles.choose import RoleWish

Writer = Callable[[Comparison, Path], None]


def _write_report(result: Comparison, out: Path) -> None:
    result.write(out, overwrite=True)


def _keys(agenda: dict[str, Any]) -> list[str]:
    return [f"drop-{index:06d}" for index in range(len(agenda["cases"]))]


def run_comparison(
    given: Cases,
    job: Job,
    workers: Workers,
    out: Path | None = None,
    overwrite: bool = False,
    command: str = "compare",
    write: Writer = _write_report,
) -> Comparison:
    """With `out`, each drop is kept there as it finishes, a killed run is resumed, and the result is written."""
    cases, source = given
    agenda = agenda_of(cases, job, source)
    check_device(job.device)
    work = partial(run_drop, replace(job, policies=tuple(spec.portable() for spec in job.policies)))
    cases = [replace(cases[0], keep_powers=True), *cases[1:]]
    if out is None:
        return assembled(agenda, workers.map(work, cases, "Comparing"))
    journal = Journal(out, command, agenda, [job, job.setup.named_detector])
    with journal.running(overwrite):
        steps = journal.fill(workers, work, dict(zip(_keys(agenda), cases, strict=True)), "Comparing")
        write(result := assembled(agenda, steps), out)
    return result


def redrawn(out: Path | None, command: str = "compare", write: Writer = _write_report) -> Comparison:
    if out is None:
        raise InputError("--redraw needs --out, the folder of a finished comparison")
    with Journal.finished(out, command) as journal:
        with located(out), damage("steps"):
            result = assembled(journal.agenda, journal.read(_keys(journal.agenda)))
        write(result, out)
    return result


def _same(network: Network) -> Network:
    return network


def compare(
    networks: Iterable[Network],
    policies: Sequence[str | UserPolicy] | Mapping[str, str | UserPolicy] = ("gnn", "fpc", "optimal"),
    sir_floor_db: FloorLike = OWN_FLOOR,
    *,
    goal: GoalLike = None,
    config: ConfigLike | None = None,
    choose_roles: bool = False,
    detection: float | None = None,
    trials: int | None = None,
    seed: int = 0,
    device: str = "cpu",
    **settings: Any,
) -> Comparison:
    """Score policies on the same networks, by a goal as for `allocate`.

    A policy is a name with any options (`"fpc:kappa_c=0.5"`), which may include a goal of its own
    (`"gnn:goal=balanced"`), or a function as for `allocate`; a mapping gives them your own names. With `choose_roles`
    or a `detection` probability, each runs on chosen roles and on the given ones. `settings` are the keys of a config's
    `detection` section, and override those of `config`. There are 100 trials by default; `trials=0` skips the GLRTs.
    """
    named = policies.items() if isinstance(policies, Mapping) else [(None, policy) for policy in policies]
    specs = tuple(PolicySpec.parse(policy, name) for name, policy in named)
    setup = Setup.of(config, goal, sir_floor_db, settings | without_none(trials=trials or None))
    job = Job(specs, setup, trials != 0, str(device), RoleWish.of(choose_roles, detection))
    cases = [Case(f"network {i}", partial(_same, checked_network(one)), seed + i) for i, one in enumerate(networks)]
    return run_comparison((cases, {"seed": seed}), job, Workers())
