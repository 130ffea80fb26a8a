from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

from isacnet.cli.cases import drawn_cases, stored_cases
from isacnet.cli.options import DEFAULT_PLACES, DEFAULT_SETTINGS, DEFAULT_WHERE, ConfigFlags, Count, Places, Seed, Where
from isacnet.errors import InputError
from isacnet.storage import check_folder

Numbers = Annotated[tuple[float, ...], Parameter(consume_multiple=True)]


def tradeoff(
    *networks: Path,
    out: Path,
    fairness: Numbers = (0, 0.15, 0.333, 0.6, 0.85, 1),
    weights: Numbers = (0, 0.05, 0.15, 0.4),
    drops: Count | None = None,
    seed: Seed = 0,
    checkpoint: str | None = None,
    detector: str = "glrt-nulling",
    trials: int | None = None,
    device: str = "cpu",
    redraw: bool = False,
    overwrite: bool = False,
    settings: ConfigFlags = DEFAULT_SETTINGS,
    places: Places = DEFAULT_PLACES,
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
    seed
        The seed of the first drop.
    checkpoint
        A training run's folder, in place of the bundled model.
    detector
        glrt, glrt-noise-only or glrt-nulling.
    trials
        GLRT trials for each network and point; 0 skips them. Default: the config's, 100.
    device
        cpu, cuda, cuda:1, ...
    redraw
        Only draw the plot of a finished --out again.
    overwrite
        Write into --out even if it is not empty.
    """
    if settings.sensing_weight is not None:
        raise InputError("this command sweeps the sensing weight; list the values with --weights")
    # The sweep sets the weights itself. From the goal it takes the kind of mean, and the floor.
    config = settings.load(
        detection__detector=detector, detection__trials=trials or None, goal__name=settings.goal or "balanced"
    )
    settings.check_applies(stored=bool(networks), places=places)
    if networks and drops:
        raise InputError("network files are used as they are; leave out --drops")
    check_folder(out, overwrite=True)
    config, deployment = (config, None) if networks else places.read(config)

    from isacnet.experiments.comparison.drop import Job
    from isacnet.experiments.comparison.result import run_comparison, stored_comparison
    from isacnet.experiments.tradeoff import sweep_specs, sweep_table, write_sweep
    from isacnet.pages.tables import print_table
    from isacnet.physics.goal import Goal

    if redraw:
        write_sweep(result := stored_comparison(out, "tradeoff"), out)
    else:
        specs, detection = sweep_specs(fairness, weights, checkpoint), None if trials == 0 else config.detection
        cases, source = (
            stored_cases(networks, seed) if networks else drawn_cases(config, deployment, places, seed, drops)
        )
        job = Job(specs, Goal.of(config), detection, device, second_detector=False)
        result = run_comparison(cases, job, where.pool(), source, out, overwrite, "tradeoff", write_sweep)
    print_table(sweep_table(result))
    print(f"Wrote {out / 'tradeoff.png'}, .pdf and .csv")
