"""`isacnet.compare`: from what the user gives to the comparisons that are run."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from isacnet.comparison.agenda import agenda_of
from isacnet.comparison.cases import Networks
from isacnet.comparison.curves import written
from isacnet.comparison.drop import Job
from isacnet.comparison.run import Comparisons, Point, as_one
from isacnet.comparison.study import axis, crossed
from isacnet.config import Config, ConfigLike, changed, load_config, without_none
from isacnet.config.goals import OWN_FLOOR, FloorLike
from isacnet.config.loading import parsed, with_precoder
from isacnet.config.precoders import PrecoderLike, loaded_precoder
from isacnet.detection.choice import for_comparing
from isacnet.goals.goal import GoalLike
from isacnet.goals.setup import Setup
from isacnet.models.checkpoint import ModelLike
from isacnet.physics.network import Network, checked_network
from isacnet.policies.registry import UserPolicy
from isacnet.policies.spec import PolicySpec, check_weights_are_used
from isacnet.roles.choose import RoleWish
from isacnet.support.errors import InputError, located
from isacnet.support.identity import digest
from isacnet.support.limits import check_drops
from isacnet.support.parallel import Workers
from isacnet.support.storage import PathLike
from isacnet.support.warning import warn

SweepLike = str | Mapping[str, Iterable[Any]]
_PRECODER = "scenario.precoder"
# For a deployment, these settings are flags.
_LOAD_FLAGS = {"scenario.num_ues": "random_ues", "scenario.num_targets": "random_targets"}


def swept_setting(sweep: SweepLike) -> tuple[str, list[Any]]:
    """From `scenario.num_ues=8,16,32`, or a mapping of one setting to its values."""
    if isinstance(sweep, str):
        setting, _, text = sweep.partition("=")
        sweep = {setting.strip(): parsed(f"[{text}]")}
    given = list(sweep.items()) if isinstance(sweep, Mapping) else []
    if len(given) != 1 or isinstance(given[0][1], str) or not isinstance(given[0][1], Iterable):
        raise InputError("expected one setting with its values, such as scenario.num_ues=8,16,32")
    setting = str(given[0][0])
    values = [value.tolist() if isinstance(value, np.generic | np.ndarray) else value for value in given[0][1]]
    values = list(map(loaded_precoder, values)) if setting == _PRECODER else values
    if not values:
        raise InputError(f"list the values of {setting}, as in scenario.num_ues=8,16,32")
    if repeated := [value for index, value in enumerate(values) if value in values[:index]]:
        raise InputError(f"the value {written(repeated[0])} is listed twice")
    if setting.partition(".")[0] in ("model", "training", "format_version"):
        raise InputError(f"{setting} has no effect on a comparison")
    return setting, values


def _point(networks: Networks, changes: dict[str, Any], config: Config, job: Job, quiet: bool) -> Point:
    ((setting, value),) = changes.items()
    if networks.sources.given() and (flag := _LOAD_FLAGS.get(setting)):
        if networks.sources.has(flag) and not quiet:
            warn(f"--{flag.replace('_', '-')} has no effect, since {setting} is swept", stacklevel=2)
        networks = replace(networks, sources=replace(networks.sources, **{flag: value}))
    if networks.are_stored and setting == _PRECODER:
        networks = replace(networks, precoder=value)
    return Point(changes, *networks.gather(config, job, quiet))


def swept_points(
    networks: Networks, config: Config, setting: str, values: list[Any], job_for: Callable[[Config], Job]
) -> list[Point]:
    """Each value is checked, up to its first network."""
    is_of_networks = networks.are_stored and setting == _PRECODER
    if is_of_networks and networks.precoder:
        raise InputError(f"{setting} is swept, and also given as the precoder; give it in one place")
    if networks.are_stored and setting.partition(".")[0] == "scenario" and not is_of_networks:
        raise InputError(f"stored networks are complete, so {setting} cannot be swept for them; compare random drops")
    configs = []
    for value in values:
        # A whole new goal would drop the weights that were given for all.
        key = "goal.name" if setting == "goal" and isinstance(value, str) else setting
        with located(f"sweep {setting}={written(value)}"):
            configs += [config] if is_of_networks else [own for _, own in crossed(config, axis(key, [value]))]

    def swept_job(own: Config) -> Job:
        job = job_for(own)
        return replace(job, setup=replace(job.setup, swept=setting.removeprefix("goal.")))

    jobs = list(map(swept_job, configs))
    points: list[Point] = []
    # A curve is for one detector, though the default differs between goals.
    if setting != "detection.detector" and len({for_comparing(job.setup).detector for job in jobs}) > 1:
        configs = [changed(own, detection={"detector": "glrt-local"}) for own in configs]
        jobs = list(map(swept_job, configs))
    for value, own, job in zip(values, configs, jobs, strict=True):
        with located(f"sweep {setting}={written(value)}"):
            points.append(_point(networks, {setting: value}, own, job, quiet=bool(points)))
    # The search for roles uses the detector's settings even where no trial does.
    agendas = {digest(agenda_of(cases, job, source)) for _, (cases, source), job in points}
    if len(values) > 1 and len(agendas) == 1 and not jobs[0].roles:
        raise InputError(f"sweep {setting}: all its values give the same comparison")
    return points


def compare(
    networks: Iterable[Network] | None = None,
    policies: Sequence[str | UserPolicy] | Mapping[str, str | UserPolicy] = ("gnn", "fpc", "optimal"),
    sir_floor_db: FloorLike = OWN_FLOOR,
    *,
    goal: GoalLike = None,
    config: ConfigLike | None = None,
    precoder: PrecoderLike | None = None,
    sweep: SweepLike | None = None,
    drops: int | None = None,
    choose_roles: bool = False,
    detection: float | None = None,
    trials: int | None = None,
    seed: int = 0,
    gain_error_db: float | None = None,
    checkpoint: PathLike | None = None,
    model: ModelLike = None,
    device: str = "cpu",
    **settings: Any,
) -> Any:
    """Score policies on the same networks, by a goal as for `allocate`. Without networks, 20 `drops` of `config`.

    A policy is a name with any options (`"fpc:kappa_c=0.5"`), which may include a goal of its own
    (`"gnn:goal=balanced"`); or a model in memory; or a function as for `allocate`. A mapping gives them your own names.
    `gain_error_db` and `precoder` are as in `allocate`, and `checkpoint` and `model` are for every `gnn`. With
    `choose_roles` or a `detection` probability, each policy runs on chosen roles and on the given ones. `settings` are
    the keys of a config's `detection` section, and override those of `config`. There are 100 trials by default;
    `trials=0` skips the GLRTs.

    The result is a `Comparison`, or with a `sweep` such as `{"scenario.num_ues": [8, 16, 32]}` a `Sweep`.
    """
    named = policies.items() if isinstance(policies, Mapping) else [(None, policy) for policy in policies]
    specs = tuple(PolicySpec.parse(policy, name, checkpoint=checkpoint, model=model) for name, policy in named)
    check_weights_are_used(specs, checkpoint, model)
    settings |= without_none(trials=trials or None)
    check_drops(drops)
    roles = RoleWish.of(choose_roles, detection)
    job = Job(
        specs,
        Setup.of(config, goal, sir_floor_db, settings),
        trials != 0,
        str(device),
        roles,
        gain_error_db=gain_error_db,
    )
    source = Networks(seed=seed, drops=drops, given=None if networks is None else tuple(map(checked_network, networks)))
    precoder = None if precoder is None else loaded_precoder(precoder)
    source = replace(source, precoder=precoder) if source.are_stored else source
    base = with_precoder("paper" if config is None else config, None if source.are_stored else precoder)
    if sweep is None:
        return as_one(Comparisons.of([Point({}, *source.gather(base, job))], job, Workers()))

    with located("sweep"):
        setting, values = swept_setting(sweep)
    keywords = {f"detection.{name}" for name in settings} | ({"goal", "goal.name"} if goal is not None else set())
    keywords |= set() if precoder is None else {_PRECODER}
    if setting in keywords or (setting == "sir_floor_db" and sir_floor_db is not OWN_FLOOR):
        raise InputError(f"{setting} is both swept and given as a keyword; give it in one place")
    term = setting.removeprefix("goal.") if goal is not None and setting.startswith("goal.") else None

    def job_for(own: Config) -> Job:
        terms = {term: getattr(own.goal, term)} if term else {}
        return replace(job, setup=Setup.of(own, goal, sir_floor_db, settings, terms))

    base = load_config(base, {"goal": job.setup.goal.name}) if term else base
    return as_one(Comparisons.of(swept_points(source, base, setting, values, job_for), job, Workers()))
