import warnings
from pathlib import Path

from isacnet.cli.options import DEFAULT_PLACES, DEFAULT_SETTINGS, DEFAULT_WHERE, ConfigFlags, Count, Seed, Split, Where
from isacnet.errors import InputError, IsacnetWarning
from isacnet.text import shortened


def label(
    *,
    out: Path,
    drops: Count = 100,
    policy: str = "optimal",
    seed: Seed = 0,
    split: Split = "test",
    device: str = "cpu",
    settings: ConfigFlags = DEFAULT_SETTINGS,
    where: Where = DEFAULT_WHERE,
) -> None:
    """Solve random drops into a label set. The same command resumes it, and more --drops extend it.

    Parameters
    ----------
    out
        The label set's folder.
    drops
        How many networks.
    policy
        What solves them, with any options as for `allocate`.
    seed
        The seed of the first drop; the others follow on.
    split
        test for `compare --labels`; train and validation for `isacnet train`.
    device
        cpu, cuda, cuda:1, ...
    """
    config, _ = DEFAULT_PLACES.read(settings.load())

    from isacnet.experiments.labelling import label_drops
    from isacnet.formats.labels import LabelSet
    from isacnet.physics.goal import Goal
    from isacnet.policies.spec import PolicySpec

    spec = PolicySpec.parse(policy)
    goal = spec.goal(Goal.of(config), config.floor_given)
    labels = LabelSet(out, str(spec.policy) if spec.built_in else policy, spec.options, goal, split, config.scenario)
    counts, failed = label_drops(labels, spec, range(seed, seed + drops), where.pool(), device)
    if len(failed) == drops:
        raise InputError(f"no drop could be labelled: {failed[seed]}")
    for reason in dict.fromkeys(failed.values()):
        seeds = shortened(f"seed {number}" for number in sorted(failed) if failed[number] == reason)
        warnings.warn(f"not labelled: {seeds}: {reason}", IsacnetWarning, stacklevel=1)
    details = ", ".join(f"{name} {count}" for name, count in [*sorted(counts.items()), ("failed drops", len(failed))])
    print(f"{drops - len(failed)} of {drops} drops are labelled in {out}: {details}")
