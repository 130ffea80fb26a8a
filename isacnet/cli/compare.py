from pathlib import Path
from typing import TYPE_CHECKING

from isacnet.cli.options import (
    DEFAULT_ROLES,
    DEFAULT_SETTINGS,
    DEFAULT_WHERE,
    Checkpoint,
    ConfigFlags,
    Count,
    Device,
    FirstSeed,
    ModelCode,
    Overwrite,
    Redraw,
    Roles,
    Where,
    Words,
)
from isacnet.readers.sources import NO_SOURCES, Sources

if TYPE_CHECKING:
    from isacnet.experiments.comparison.result import Comparison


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
    policies: Words = ("gnn", "fpc", "optimal"),
    drops: Count | None = None,
    seed: FirstSeed = 0,
    labels: Path | None = None,
    checkpoint: Checkpoint = None,
    model: ModelCode = None,
    detector: str | None = None,
    trials: int | None = None,
    device: Device = "cpu",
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
        The folder for report.html, results.csv and summary.json. Without it, only the tables are printed.
        The same command resumes a run that was killed.
    policies
        Any of gnn, fpc, opc, opc-sensing, optimal and gradient, with options as in fpc:kappa_c=0.5,kappa_s=0 or a
        goal as in gnn:goal=balanced; or your own function, as FILE.py:NAME. Shares of the optimum need `optimal` or
        --labels.
    drops
        How many networks to draw. Default: 20, or 1 for a deployment, or all of --labels.
    labels
        A folder from `isacnet label`: use its networks, its goal and its stored powers.
    detector
        The one that is reported in detail. Default: the config's, or glrt-local for service. Others run beside it.
    trials
        GLRT trials for each network and policy; 0 skips them. Default: the config's, 100.
    """
    flags = {"detection.detector": detector, "detection.trials": trials or None}
    config = settings.load(flags, stored=bool(networks or labels))

    from isacnet.experiments.comparison.cases import Networks
    from isacnet.experiments.comparison.drop import Job
    from isacnet.experiments.comparison.run import redrawn, run_comparison
    from isacnet.physics.setup import Setup
    from isacnet.policies.spec import PolicySpec
    from isacnet.roles.choose import RoleWish

    if redraw:
        return _show(redrawn(out), out)
    wish = RoleWish.of(roles.choose_roles, roles.detection, roles.forecast_detector)
    job = Job(PolicySpec.parse_all(policies, checkpoint, model), Setup.of(config), trials != 0, device, wish)
    cases, job = Networks(networks, labels, sources, seed, drops).gather(config, job)
    return _show(run_comparison(cases, job, where.pool(), out, overwrite), out)
