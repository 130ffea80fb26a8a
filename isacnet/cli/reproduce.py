from pathlib import Path

from isacnet.cli.options import DEFAULT_SETTINGS, DEFAULT_WHERE, Count, Seed, Settings, Where
from isacnet.errors import InputError
from isacnet.storage import check_folder

_QUICK_DROPS, _FULL_DROPS, _FULL_TRIALS = 40, 100, 1000


def reproduce(
    *figures: str,
    out: Path,
    full: bool = False,
    drops: Count | None = None,
    trials: Count | None = None,
    seed: Seed = 0,
    device: str = "cpu",
    overwrite: bool = False,
    settings: Settings = DEFAULT_SETTINGS,
    where: Where = DEFAULT_WHERE,
) -> None:
    """The paper's experiments, as PNG, PDF and CSV.

    Parameters
    ----------
    figures
        Numbers from 2 to 9, or YAML files like the bundled ones. Default: all eight.
    out
        The folder to write to.
    full
        The paper's 100 drops × 1,000 trials, in place of the quick 40 × 100.
    drops
        Another number of drops.
    trials
        Another number of trials for each.
    seed
        The seed of the first drop.
    device
        cpu, cuda, cuda:1, ...
    overwrite
        Write into --out even if it is not empty.
    """
    config = settings.load(detection__trials=trials or (_FULL_TRIALS if full else None))
    if config.scenario.num_targets == 0:
        raise InputError("the figures are about sensing, so scenario.num_targets must be at least 1")
    check_folder(out, overwrite)

    from isacnet.experiments.figures.recipe import bundled_figures
    from isacnet.experiments.figures.reproduce import reproduce as run

    seeds = range(seed, seed + (drops or (_FULL_DROPS if full else _QUICK_DROPS)))
    written = run(figures or bundled_figures(), config, seeds, out, where.pool(), device)
    print(f"Wrote {', '.join(written)} and summary.csv to {out}")
