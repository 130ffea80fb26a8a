from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from cyclopts import Parameter

from isacnet.cli.cases import drawn_cases, stored_cases
from isacnet.cli.options import (
    DEFAULT_PLACES,
    DEFAULT_ROLES,
    DEFAULT_SETTINGS,
    DEFAULT_WHERE,
    ConfigFlags,
    Count,
    Places,
    Roles,
    Seed,
    Where,
)
from isacnet.errors import InputError
from isacnet.storage import check_folder

if TYPE_CHECKING:
    from isacnet.cli.cases import Cases
    from isacnet.experiments.comparison import Comparison
    from isacnet.experiments.comparison.drop import Job


def _labelled(folder: Path, job: "Job", settings: ConfigFlags, seed: int, drops: int | None) -> tuple["Cases", "Job"]:
    """A label set's networks, and the job with its goal and its stored policy."""
    from isacnet.experiments.comparison.drop import Case
    from isacnet.formats.labels import LabelSet
    from isacnet.policies.spec import PolicySpec

    held = LabelSet.open(folder)
    if settings.sir_floor_db is not None and job.goal.sir_floor_db != held.sir_floor_db:
        raise InputError(f"{folder}: the labels are for sir_floor_db {held.sir_floor_db}; leave out --sir-floor-db")
    if (settings.goal or settings.sensing_weight is not None) and job.goal.with_floor(held.sir_floor_db) != held.goal:
        raise InputError(f"{folder}: the labels are for the goal {held.goal}; leave out --goal and --sensing-weight")
    seeds = [s for s in held.seeds() if s >= seed][:drops]
    if len(seeds) < (drops or 1):
        raise InputError(
            f"{folder}: only {len(seeds)} drops from seed {seed} on are labelled; run `isacnet label` for more"
        )
    specs = job.policies
    match = next((s for s in specs if (s.policy, s.options, s.own_goal) == (held.policy, held.options, {})), None)
    if match is None:
        specs += (match := PolicySpec(f"{held.policy} (labels)", held.policy, held.options),)
    cases = [Case(f"seed {s}", partial(replace(held, folder=folder.resolve()).read, s), s) for s in seeds]
    source = {"seed": seed, "labels": str(folder), "split": held.split, "scenario": held.scenario.model_dump()}
    return (cases, source), replace(job, policies=specs, goal=held.goal, stored=match.name)


def _show(result: "Comparison", out: Path | None) -> None:
    from isacnet.experiments.comparison.report import size_line
    from isacnet.experiments.comparison.tables import summary_tables
    from isacnet.pages.tables import plain, print_table

    print(size_line(result.summary), end="\n\n")
    for table in summary_tables(result.summary):
        print_table(table)
    for sentence in result.summary["trade_offs"] + result.summary["verdict"]:
        print(plain(sentence))
    if out:
        print(f"Wrote {out / 'report.html'}, results.csv and summary.json")


def compare(
    *networks: Path,
    out: Path | None = None,
    policies: Annotated[tuple[str, ...], Parameter(consume_multiple=True)] = ("gnn", "fpc", "optimal"),
    drops: Count | None = None,
    seed: Seed = 0,
    labels: Path | None = None,
    checkpoint: str | None = None,
    model: str | None = None,
    detector: str | None = None,
    trials: int | None = None,
    device: str = "cpu",
    redraw: bool = False,
    overwrite: bool = False,
    settings: ConfigFlags = DEFAULT_SETTINGS,
    roles: Roles = DEFAULT_ROLES,
    places: Places = DEFAULT_PLACES,
    where: Where = DEFAULT_WHERE,
) -> None:
    """Policies side by side, on network files, on a deployment, on stored labels or on random drops.

    Parameters
    ----------
    networks
        Network files, or folders of them.
    out
        The folder for report.html, results.csv and summary.json. Without it, only the tables are printed.
        The same command resumes a run that was killed.
    policies
        Any of gnn, fpc, opc, opc-sensing, optimal and gradient, with options as in fpc:kappa_c=0.5,kappa_s=0 or a
        goal as in gnn:goal=balanced; or your own function, as FILE.py:NAME. Shares of the optimum need `optimal` or
        --labels.
    drops
        How many networks to draw. Default: 20, or 1 for a deployment, or all of --labels.
    seed
        The seed of the first drop.
    labels
        A folder from `isacnet label`: use its networks, its goal and its stored powers.
    checkpoint
        A training run's folder, in place of the bundled model.
    model
        The FILE.py:NAME that --checkpoint was trained with, if it is a model of your own.
    detector
        The one that is reported in detail. Default: the config's, glrt. glrt and glrt-nulling always run.
    trials
        GLRT trials for each network and policy; 0 skips them. Default: the config's, 100.
    device
        cpu, cuda, cuda:1, ...
    redraw
        Only write the report of a finished --out again.
    overwrite
        Write into --out even if it is not empty.
    """
    config = settings.load(detection__detector=detector, detection__trials=trials or None)
    settings.check_applies(stored=bool(networks or labels), places=places)
    if networks and (labels or drops):
        raise InputError("network files are compared as they are; leave out --labels and --drops")
    if redraw and not out:
        raise InputError("--redraw needs --out, the folder of a finished comparison")
    roles.check()
    if out:
        check_folder(out, overwrite=overwrite or redraw or (out / "steps").is_dir())
    config, deployment = (config, None) if networks or labels else places.read(config)

    from isacnet.experiments.comparison.drop import Job
    from isacnet.experiments.comparison.result import run_comparison, stored_comparison
    from isacnet.physics.goal import Goal
    from isacnet.policies.spec import PolicySpec

    if out and redraw:
        (result := stored_comparison(out)).write(out, overwrite=True)
        return _show(result, out)
    specs, detection = PolicySpec.parse_all(policies, checkpoint, model), None if trials == 0 else config.detection
    job = Job(specs, Goal.of(config), detection, device, floor_given=config.floor_given)
    if labels:
        (cases, source), job = _labelled(labels, job, settings, seed, drops)
    else:
        cases, source = (
            stored_cases(networks, seed) if networks else drawn_cases(config, deployment, places, seed, drops)
        )
    if chooser := roles.chooser(config, job.goal):
        job, source = replace(job, choose_roles=chooser), source | {"roles_for_detection": roles.detection}
    return _show(run_comparison(cases, job, where.pool(), source, out, overwrite), out)
