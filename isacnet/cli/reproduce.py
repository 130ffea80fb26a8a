from pathlib import Path

from isacnet.cli.options import (
    DEFAULT_SETTINGS,
    DEFAULT_WHERE,
    ConfigFlags,
    Count,
    Device,
    FirstSeed,
    Overwrite,
    Redraw,
    Where,
)


def reproduce(
    *figures: str,
    out: Path,
    full: bool = False,
    claims: bool = False,
    redraw: Redraw = False,
    drops: Count | None = None,
    trials: Count | None = None,
    seed: FirstSeed = 0,
    device: Device = "cpu",
    overwrite: Overwrite = False,
    settings: ConfigFlags = DEFAULT_SETTINGS,
    where: Where = DEFAULT_WHERE,
) -> None:
    """The paper's experiments, as PNG, PDF and CSV. The same command resumes a run that was killed.

    Parameters
    ----------
    figures
        Numbers from 2 to 9, or YAML files like the bundled ones. Default: all eight.
    out
        The folder to write to.
    full
        The paper's 100 drops × 1,000 trials, in place of the quick 40 × 100.
    claims
        Also write differences.csv: the comparisons behind the paper's claims, with intervals, under other readings
        of what it leaves open, and at full size where they are close.
    drops
        Another number of drops.
    trials
        Another number of trials for each.
    """
    from isacnet.experiments.figures import reproduce as study

    if redraw:
        study.Figures.redrawn(out)
        print(f"Drew the figures in {out} again")
        return
    config = settings.load({"detection.trials": trials or (study.FULL_TRIALS if full else None)})
    written = study.reproduce(figures, config, seed, drops, full, out, where.pool(), device, claims, overwrite)
    print(f"Wrote {', '.join(written)} and summary.csv to {out}")
