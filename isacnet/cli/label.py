from pathlib import Path
from typing import Any

from isacnet.cli.options import DEFAULT_SETTINGS, DEFAULT_WHERE, ConfigFlags, Count, Device, FirstSeed, Split, Where


def label(
    *,
    out: Path,
    drops: Count = 100,
    policy: str = "optimal",
    seed: FirstSeed = 0,
    split: Split = "test",
    device: Device = "cpu",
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
    split
        test for `compare --labels`; train and validation for `isacnet train`.
    """
    from isacnet.training import labelling

    options: dict[str, Any] = {"drops": drops, "policy": policy, "seed": seed, "split": split, "device": device}
    options |= {"workers": where.workers, "scheduler": where.scheduler}
    counts = labelling.label(out=out, config=settings.load(), goal=settings.own_goal, **options)
    details = ", ".join(f"{name} {count}" for name, count in counts.items())
    print(f"{drops - counts['failed drops']} of {drops} drops are labelled in {out}: {details}")
