from functools import partial
from pathlib import Path
from typing import Annotated, Any

from cyclopts import Parameter

from isacnet.cli.options import DEFAULT_PLACES, DEFAULT_SETTINGS, DEFAULT_WHERE, Count, Places, Seed, Settings, Where
from isacnet.errors import InputError
from isacnet.storage import check_folder

_DROPS = 20


def compare(
    *networks: Path,
    out: Path | None = None,
    policies: Annotated[tuple[str, ...], Parameter(consume_multiple=True)] = ("gnn", "fpc", "optimal"),
    drops: Count | None = None,
    seed: Seed = 0,
    labels: Path | None = None,
    checkpoint: str | None = None,
    detector: str | None = None,
    trials: int | None = None,
    device: str = "cpu",
    overwrite: bool = False,
    settings: Settings = DEFAULT_SETTINGS,
    places: Places = DEFAULT_PLACES,
    where: Where = DEFAULT_WHERE,
) -> None:
    """Policies side by side, on network files, on a deployment, on stored labels or on random drops.

    Parameters
    ----------
    networks
        Network files, or folders of them.
    out
        The folder for report.html, results.csv and summary.json. Without it, only the tables are printed.
    policies
        Any of gnn, fpc, opc, opc-sensing, optimal and gradient, with options as in fpc:kappa_c=0.5,kappa_s=0;
        or your own function, as FILE.py:NAME. Shares of the optimum need `optimal` or --labels.
    drops
        How many networks to draw. Default: 20, or 1 for a deployment, or all of --labels.
    seed
        The seed of the first drop.
    labels
        A folder from `isacnet label`: use its networks, its floor and its stored powers.
    checkpoint
        A training run's folder, in place of the bundled model.
    detector
        glrt, glrt-noise-only or glrt-nulling. Default: the config's, glrt.
    trials
        GLRT trials for each network and policy; 0 skips them. Default: the config's, 100.
    device
        cpu, cuda, cuda:1, ...
    overwrite
        Write into --out even if it is not empty.
    """
    config = settings.load(detection__detector=detector, detection__trials=trials or None)
    settings.check_applies(stored=bool(networks or labels), places=places)
    if networks and (labels or drops):
        raise InputError("network files are compared as they are; leave out --labels and --drops")
    if out:
        check_folder(out, overwrite)

    from isacnet.experiments.comparison.drop import Case, Job
    from isacnet.experiments.comparison.result import run_comparison
    from isacnet.experiments.comparison.tables import summary_tables
    from isacnet.experiments.policy_spec import PolicySpec
    from isacnet.experiments.text_tables import plain, print_table
    from isacnet.files.labels import LabelSet
    from isacnet.files.network_file import load_network, network_files
    from isacnet.scenario.build import build_network

    specs, floor, stored = PolicySpec.parse_all(policies, checkpoint), config.sir_floor_db, None
    source: dict[str, Any] = {"seed": seed}
    if labels:
        held = LabelSet.open(labels)
        if settings.sir_floor_db is not None and floor != held.sir_floor_db:
            raise InputError(f"{labels}: the labels are for sir_floor_db {held.sir_floor_db}; leave out --sir-floor-db")
        seeds = [s for s in held.seeds() if s >= seed][:drops]
        if len(seeds) < (drops or 1):
            raise InputError(
                f"{labels}: only {len(seeds)} drops from seed {seed} on are labelled; run `isacnet label` for more"
            )
        match = next((s for s in specs if (s.policy, s.options) == (held.policy, held.options)), None)
        if match is None:
            specs += (match := PolicySpec(f"{held.policy} (labels)", held.policy, held.options),)
        floor, stored = held.sir_floor_db, match.name
        cases = [Case(f"seed {s}", partial(held.read, s), s) for s in seeds]
        source |= {"labels": str(labels), "split": held.split, "scenario": held.scenario.model_dump()}
    elif networks:
        paths = network_files(list(networks))
        # A bad file should stop the run now, not an hour into it.
        for path in paths:
            load_network(path)
        cases = [Case(str(path), partial(load_network, path), seed + i) for i, path in enumerate(paths)]
    else:
        config, deployment = places.read(config)
        seeds = list(range(seed, seed + (drops or (1 if deployment else _DROPS))))
        with places.blamed():
            build_network(config.scenario, seed, known=deployment)
        cases = [Case(f"seed {s}", partial(build_network, config.scenario, s, known=deployment), s) for s in seeds]
        source |= {
            "scenario": config.scenario.model_dump(),
            "deployment": {k: str(v) for k, v in vars(places).items() if v is not None},
        }

    job = Job(specs, floor, None if trials == 0 else config.detection, device, stored)
    result = run_comparison(cases, job, where.pool(), source)
    for table in summary_tables(result.summary):
        print_table(table)
    for sentence in result.summary["trade_offs"]:
        print(plain(sentence))
    if out:
        result.write(out, overwrite=True)
        print(f"Wrote {out / 'report.html'}, results.csv and summary.json")
