import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

from isacnet.cli.options import DEFAULT_PLACES, DEFAULT_ROLES, DEFAULT_SETTINGS, ConfigFlags, Places, Roles, Seed
from isacnet.errors import InputError, IsacnetWarning
from isacnet.progress import progress
from isacnet.storage import check_writable


@contextmanager
def _warnings_kept(kept: dict[str, None]) -> Iterator[None]:
    """Show each of our warnings once, and keep it for the outputs."""
    show = warnings.showwarning

    def keep(message: Warning | str, category: type[Warning], *rest: object, **more: object) -> None:
        if str(message) not in kept:
            show(message, category, *rest, **more)  # type: ignore[arg-type]
        if issubclass(category, IsacnetWarning):
            kept[str(message)] = None

    with warnings.catch_warnings():
        warnings.simplefilter("always", IsacnetWarning)
        warnings.showwarning = keep
        yield


def allocate(
    network: Path | None = None,
    /,
    *,
    policy: str = "gnn",
    out: Annotated[tuple[Path, ...], Parameter(consume_multiple=False, show_default=False)] = (),
    checkpoint: str | None = None,
    model: str | None = None,
    save_network: Path | None = None,
    overwrite: bool = False,
    seed: Seed = 0,
    device: str = "cpu",
    settings: ConfigFlags = DEFAULT_SETTINGS,
    roles: Roles = DEFAULT_ROLES,
    places: Places = DEFAULT_PLACES,
) -> None:
    """Powers for one deployment: a network file, tables of positions, or a random drop of --config.

    Parameters
    ----------
    network
        A network file, .npz or .mat.
    policy
        gnn, fpc, opc, opc-sensing, optimal or gradient, with any options as in fpc:kappa_c=0.5,kappa_s=0;
        or your own function, as FILE.py:NAME.
    out
        Where to write the result: .html, .geojson, .xlsx, .csv, .json, .npz or .mat. May be repeated.
    checkpoint
        A training run's folder, in place of the bundled model.
    model
        The FILE.py:NAME that --checkpoint was trained with, if it is a model of your own.
    save_network
        Also write the network that was built, with its roles, as .npz or .mat.
    overwrite
        Let --out replace a file that holds something other than earlier powers.
    seed
        For shadowing, array directions and all else that is drawn.
    device
        cpu, cuda, cuda:1, ...
    """
    config = settings.load()
    settings.check_applies(stored=network is not None, places=places)
    roles.check()
    written = [*out, *filter(None, [save_network])]
    taken = [
        path.resolve() for path in (*written, network, places.aps, places.ues, places.targets, places.gains) if path
    ]
    for path in written:
        if taken.count(path.resolve()) > 1:
            raise InputError(f"{path}: writing here would replace another file of this command; choose another name")
        check_writable(path)

    said: dict[str, None] = {}
    with _warnings_kept(said):
        config, deployment = (config, None) if network else places.read(config)

        from isacnet.formats import network_file
        from isacnet.pages.tables import plain
        from isacnet.physics.goal import Goal
        from isacnet.physics.metrics import Scorer
        from isacnet.plans import advice as planning
        from isacnet.plans.contents import Plan
        from isacnet.plans.formats import check_plan_path, write_plan
        from isacnet.plans.terminal import print_plan
        from isacnet.policies.spec import PolicySpec
        from isacnet.roles.moves import what_moved
        from isacnet.scenario.build import build_network

        (spec,) = PolicySpec.parse_all([policy], checkpoint, model)
        goal, forecasting = spec.goal(Goal.of(config), config.floor_given), roles.forecasting(config)
        for path in out:
            check_plan_path(path, overwrite)
        if save_network and not overwrite:
            network_file.check_replaceable(save_network)
        with progress("Building the network"):
            if network:
                built = given = network_file.load_network(network)
            else:
                with places.blamed():
                    built = given = build_network(config.scenario, seed, known=deployment)
        if chooser := roles.chooser(config, goal):
            built = chooser(given, seed=seed, device=device)
        if save_network:
            network_file.save_network(built, save_network)

        with progress("Allocating"):
            allocation = spec.allocate(built, goal, device)
        with progress("Scoring"):
            scorer = Scorer(built)
            metrics = scorer.metrics(allocation.data_power_w, allocation.sensing_power_w)
            chances, notes = planning.forecasts(built, allocation, forecasting, seed, device)
        notes += planning.rate_advice(scorer, allocation, metrics, bool(places.random_ues))
        notes += planning.detection_advice(built, allocation, chances, roles.detection is not None)
        for note in planning.status_advice(allocation) + notes:
            warnings.warn(note, IsacnetWarning, stacklevel=1)

    moved = (what_moved(given, built) or ["no better roles were found"]) if chooser else []
    plan = Plan(built, allocation, metrics, chances, list(said), moved)
    with progress("Writing"):
        for path in out:
            write_plan(path, plan)
    print_plan(plan)
    for path in written:
        print(plain(f"Wrote {path}"))
