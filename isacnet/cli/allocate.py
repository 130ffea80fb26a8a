from pathlib import Path
from typing import Any

from isacnet.cli.options import (
    DEFAULT_ROLES,
    DEFAULT_SETTINGS,
    DEFAULT_WHERE,
    Checkpoint,
    ConfigFlags,
    Device,
    GainError,
    ModelCode,
    Outputs,
    Roles,
    Seed,
    Tiles,
    Where,
)
from isacnet.readers.sources import NO_SOURCES, Sources


def allocate(
    network: Path | None = None,
    /,
    *,
    policy: str = "gnn",
    out: Outputs = (),
    gain_error_db: GainError = None,
    checkpoint: Checkpoint = None,
    model: ModelCode = None,
    save_network: Path | None = None,
    tiles: Tiles = None,
    no_forecast: bool = False,
    overwrite: bool = False,
    seed: Seed = 0,
    device: Device = "cpu",
    settings: ConfigFlags = DEFAULT_SETTINGS,
    roles: Roles = DEFAULT_ROLES,
    sources: Sources = NO_SOURCES,
    where: Where = DEFAULT_WHERE,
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
    save_network
        Also write the network that was built, with its roles, as .npz or .mat.
    no_forecast
        Leave out the forecast of detection, which takes most of a large plan's time.
    overwrite
        Let --out replace a file that holds something other than earlier powers.
    seed
        For shadowing, array directions and all else that is drawn.
    """
    from isacnet.plans.make import plan

    config = settings.load({"detection.detector": roles.forecast_detector}, stored=network is not None)
    if out or save_network:
        from isacnet.plans.formats import check_outputs

        check_outputs(out, save_network, [network] if network else sources.files, overwrite)
    options: dict[str, Any] = {"choose_roles": roles.choose_roles, "detection": roles.detection} | sources.given()
    options |= {"tiles": tiles, "forecast": not no_forecast, "workers": where.workers, "scheduler": where.scheduler}
    options |= {"seed": seed, "checkpoint": checkpoint, "model": model, "device": device}
    options |= {"gain_error_db": gain_error_db, "precoder": settings.precoder if network else None}
    result = plan(network, config=config, goal=settings.own_goal, policy=policy, **options)

    from isacnet.formats import network_file
    from isacnet.pages.tables import plain
    from isacnet.plans.terminal import print_plan

    if save_network:
        network_file.save_network(result.network, save_network)
    for path in out:
        result.save(path, overwrite)
    print_plan(result)
    for path in filter(None, [*out, save_network]):
        print(plain(f"Wrote {path}"))
