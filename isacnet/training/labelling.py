"""Many drops into a folder: as network files, or solved into a label set that can be killed and resumed."""

from collections import Counter
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any, get_args

from isacnet.config import Config, ConfigLike, load_config
from isacnet.config.goals import OWN_FLOOR, FloorLike, term_keywords
from isacnet.config.loading import with_precoder
from isacnet.config.precoders import PrecoderLike
from isacnet.formats.labels import LabelSet
from isacnet.formats.network_file import check_storable, save_network
from isacnet.goals.goal import GoalLike
from isacnet.goals.setup import Setup
from isacnet.physics.network import Network
from isacnet.policies.registry import UserPolicy
from isacnet.policies.spec import PolicySpec
from isacnet.readers.deployment import prepared
from isacnet.readers.sources import NO_SOURCES, Sources
from isacnet.scenario.build import build_network
from isacnet.scenario.geometry import Split
from isacnet.scoring.allocation import Allocation
from isacnet.scoring.metrics import check_budgets, evaluate
from isacnet.support.errors import InputError, suggestion
from isacnet.support.limits import check_drops
from isacnet.support.parallel import Workers
from isacnet.support.progress import progress, tell
from isacnet.support.storage import PathLike, check_folder, locked, versions
from isacnet.support.text import shortened
from isacnet.support.warning import warn


def _solve(labels: LabelSet, spec: PolicySpec, device: str, seed: int) -> tuple[Network, Allocation, float] | str:
    """The labelled drop, or why there is none. Only what would go wrong for every drop ends the run."""
    try:
        network = build_network(labels.scenario, seed, labels.split)
    except InputError as error:
        return str(error)
    check_storable(network)
    try:
        allocation, seconds = spec.timed(network, labels.goal, device)
    except InputError:
        raise
    except Exception as error:
        return f"{type(error).__name__}: {error}"
    check_budgets(evaluate(network, allocation.data_power_w, allocation.sensing_power_w))
    return network, allocation, seconds


def label(
    *,
    out: PathLike,
    config: ConfigLike = "paper",
    overrides: Mapping[str, Any] | Sequence[str] = (),
    drops: int = 100,
    policy: str | UserPolicy = "optimal",
    precoder: PrecoderLike | None = None,
    goal: GoalLike = None,
    sir_floor_db: FloorLike = OWN_FLOOR,
    sensing_weight: float | None = None,
    wanted_mbps: float | None = None,
    min_mbps: float | None = None,
    seed: int = 0,
    split: Split = "test",
    device: str = "cpu",
    workers: int | None = 1,
    scheduler: str | None = None,
) -> dict[str, int]:
    """All that `isacnet label` does: solve random drops of `config` into the folder `out`, and count how they ended.

    The same call resumes a run that was killed, and more `drops` extend it. `split` is "test" for `compare`, and
    "train" or "validation" for training. `policy` is as in `compare`, and `overrides` as in `load_config`. With more
    `workers`, a script needs the guard `if __name__ == "__main__"`, or it runs on one.
    """
    check_drops(drops)
    if split not in get_args(Split):
        raise InputError(f"unknown split {split!r}; {suggestion(str(split), get_args(Split))}")
    settings = prepared(NO_SOURCES, with_precoder(load_config(config, overrides), precoder))[0]
    terms = term_keywords({"sensing_weight": sensing_weight, "wanted_mbps": wanted_mbps, "min_mbps": min_mbps})
    spec = PolicySpec.parse(policy)
    aim = spec.goal(Setup.of(settings, goal, sir_floor_db, terms=terms))
    name = str(spec.policy) if spec.built_in else policy if isinstance(policy, str) else spec.name
    labels = LabelSet(Path(out), name, spec.stored_options, aim, split, settings.scenario)
    return dict(
        _label_drops(labels, spec, range(seed, seed + drops), Workers.of_processes(workers, scheduler), str(device))
    )


def _label_drops(labels: LabelSet, spec: PolicySpec, seeds: range, workers: Workers, device: str) -> Counter[str]:
    """Label the seeds that are missing, and warn of any that fail. The counts are over all of `seeds`."""
    with locked(labels.folder):
        labels.start(versions(), spec.contents(labels.goal, bool(labels.scenario.gain_error_db)))
        todo = sorted(set(seeds) - set(labels.seeds()))
        failed = dict[int, str]()
        for index, answer in workers.as_done(partial(_solve, labels, spec.portable(), device), todo, "Labelling"):
            if isinstance(answer, str):
                failed[todo[index]] = answer
            else:
                labels.write(todo[index], *answer)
    if len(failed) == len(seeds):
        raise InputError(f"no drop could be labelled: {failed[seeds[0]]}")
    for reason in dict.fromkeys(failed.values()):
        which = shortened(f"seed {seed}" for seed in sorted(failed) if failed[seed] == reason)
        warn(f"not labelled: {which}: {reason}")
    counts = Counter({"kept from before": len(seeds) - len(todo), "solver failures": 0})
    for facts in (labels.facts(seed) for seed in seeds if seed not in failed):
        counts.update({facts["status"]: 1, "solver failures": facts["solver_failures"]})
    return Counter(dict(sorted(counts.items())) | {"failed drops": len(failed)})


def write_drops(
    config: Config, sources: Sources, split: Split, seeds: range, out: Path, ending: str, overwrite: bool
) -> None:
    """Draw networks, and write each to a file of its own."""
    with locked(out):
        check_folder(out, overwrite)
        config, deployment = prepared(sources, config)
        with progress("Simulating", len(seeds)) as advance:
            for seed in seeds:
                with sources.blamed():
                    network = build_network(config.scenario, seed, split, deployment)
                tell(network.readings if seed == seeds[0] else ())
                save_network(network, out / f"network-{seed:06d}.{ending}")
                advance()
