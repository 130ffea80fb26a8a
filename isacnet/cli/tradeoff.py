from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

from isacnet.cli.options import (
    DEFAULT_SETTINGS,
    DEFAULT_WHERE,
    Checkpoint,
    ConfigFlags,
    Count,
    Device,
    FirstSeed,
    Overwrite,
    Redraw,
    Where,
)
from isacnet.readers.sources import NO_SOURCES, Sources
from isacnet.support.errors import InputError

Numbers = Annotated[tuple[float, ...], Parameter(consume_multiple=True)]


def tradeoff(
    *networks: Path,
    out: Path,
    fairness: Numbers = (0, 0.15, 0.333, 0.6, 0.85, 1),
    weights: Numbers = (0, 0.05, 0.15, 0.4),
    drops: Count | None = None,
    seed: FirstSeed = 0,
    checkpoint: Checkpoint = None,
    detector: str | None = None,
    trials: int | None = None,
    device: Device = "cpu",
    redraw: Redraw = False,
    overwrite: Overwrite = False,
    settings: ConfigFlags = DEFAULT_SETTINGS,
    sources: Sources = NO_SOURCES,
    where: Where = DEFAULT_WHERE,
) -> None:
    """Sweep the goal's fairness and sensing weight, and plot the minimum rate against the median rate and detection.

    Parameters
    ----------
    networks
        Network files, or folders of them, in place of random drops.
    out
        The folder for tradeoff.png, .pdf and .csv. The same command resumes a run that was killed.
    fairness
        The weights of the worst UE to try, from 0 to 1.
    weights
        The sensing weights to try.
    drops
        How many networks to draw. Default: 20, or 1 for a deployment.
    detector
        Default: the one that the config names, or else glrt-nulling.
    trials
        GLRT trials for each network and point; 0 skips them. Default: the config's, 100.
    """
    if settings.sensing_weight is not None:
        raise InputError("this command sweeps the sensing weight; list the values with --weights")
    config = settings.load({"detection.detector": detector, "detection.trials": trials or None}, stored=bool(networks))

    from isacnet.comparison.cases import Networks
    from isacnet.comparison.run import Point
    from isacnet.experiments.tradeoff import Tradeoff, sweep_job, sweep_table
    from isacnet.pages.tables import print_table

    if redraw:
        ((_, result),) = Tradeoff.redrawn(out)
    else:
        job = sweep_job(config, fairness, weights, checkpoint, trials != 0, device)
        given = Networks(networks, None, sources, seed, drops, precoder=settings.loaded_precoder)
        point = Point({}, *given.gather(config, job))
        ((_, result),) = Tradeoff.of([point], job, where.pool(), out, overwrite)
    print_table(sweep_table(result))
    print(f"Wrote {out / 'tradeoff.png'}, .pdf and .csv, and named-goals.csv")
