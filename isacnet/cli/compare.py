from dataclasses import replace
from functools import partial
from pathlib import Path

from isacnet.cli.options import (
    DEFAULT_ROLES,
    DEFAULT_SETTINGS,
    DEFAULT_WHERE,
    Checkpoint,
    ConfigFlags,
    Count,
    Device,
    FirstSeed,
    GainError,
    ModelCode,
    Overwrite,
    Redraw,
    Roles,
    Where,
    Words,
)
from isacnet.readers.sources import NO_SOURCES, Sources
from isacnet.support.errors import located


def compare(
    *networks: Path,
    out: Path | None = None,
    policies: Words = ("gnn", "fpc", "optimal"),
    sweep: str | None = None,
    drops: Count | None = None,
    seed: FirstSeed = 0,
    labels: Path | None = None,
    gain_error_db: GainError = None,
    checkpoint: Checkpoint = None,
    model: ModelCode = None,
    detector: str | None = None,
    trials: int | None = None,
    device: Device = "cpu",
    brief: bool = False,
    redraw: Redraw = False,
    overwrite: Overwrite = False,
    settings: ConfigFlags = DEFAULT_SETTINGS,
    roles: Roles = DEFAULT_ROLES,
    sources: Sources = NO_SOURCES,
    where: Where = DEFAULT_WHERE,
) -> None:
    """Policies side by side, on network files, on a deployment, on stored labels or on random drops.

    Parameters
    ----------
    networks
        Network files, or folders of them.
    out
        The folder for report.html, results.csv, summary.json and tables.tex. Without it, only the tables are printed.
        The same command resumes a run that was killed; with more drops, policies or values, it goes on.
    policies
        Any of gnn, fpc, opc, opc-sensing, optimal and gradient, with options as in fpc:kappa_c=0.5,kappa_s=0 or a
        goal as in gnn:goal=balanced; or your own function, as FILE.py:NAME. Shares of the optimum need `optimal` or
        --labels.
    sweep
        Compare at each value of any one setting, as in scenario.num_ues=8,16,32. Adds sweep.csv and sweep.pdf.
    drops
        How many networks to draw. Default: 20, or 1 for a deployment, or all of --labels.
    labels
        A folder from `isacnet label`: use its networks, its goal and its stored powers.
    detector
        The one that is reported in detail. Default: the config's; else lrt for watch, and glrt-local for service.
        Others run beside it.
    trials
        GLRT trials for each network and policy; 0 skips them. Default: the config's, 100.
    brief
        Print one screen, and leave the rest to the report.
    """
    flags = {"detection.detector": detector, "detection.trials": trials or None}
    swept = None if sweep is None else sweep.partition("=")[0].strip()
    config = settings.load(flags, stored=bool(networks or labels), swept=swept)

    from isacnet.comparison.cases import Networks
    from isacnet.comparison.drop import Job
    from isacnet.comparison.make import swept_points, swept_setting
    from isacnet.comparison.run import Comparisons, Point, as_one
    from isacnet.comparison.terminal import print_result
    from isacnet.goals.setup import Setup
    from isacnet.policies.spec import PolicySpec
    from isacnet.roles.choose import RoleWish

    if redraw:
        results = Comparisons.redrawn(out)
    else:
        wish = RoleWish.of(roles.choose_roles, roles.detection, roles.forecast_detector)
        setup_for = partial(Setup.of, goal=settings.own_goal)
        specs = PolicySpec.parse_all(policies, checkpoint, model)
        job = Job(specs, setup_for(config), trials != 0, device, wish, gain_error_db=gain_error_db)
        given = Networks(networks, labels, sources, seed, drops, precoder=settings.loaded_precoder)
        if sweep is None:
            points = [Point({}, *given.gather(config, job))]
        else:
            with located("--sweep"):
                setting, values = swept_setting(sweep)
            points = swept_points(given, config, setting, values, lambda own: replace(job, setup=setup_for(own)))
        results = Comparisons.of(points, job, where.pool(), out, overwrite)
    print_result(as_one(results), brief)
    if out:
        print(f"Wrote {out / 'report.html'}, with its numbers, tables and plots beside it")
