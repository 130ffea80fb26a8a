import warnings
from pathlib import Path

from isacnet.cli.options import DEFAULT_PLACES, DEFAULT_SETTINGS, Places, Seed, Settings
from isacnet.errors import InputError, IsacnetWarning

_OUT_OF_RANGE_SINR = 1e-4


def allocate(
    network: Path | None = None,
    /,
    *,
    policy: str = "gnn",
    out: Path | None = None,
    checkpoint: str | None = None,
    save_network: Path | None = None,
    seed: Seed = 0,
    device: str = "cpu",
    settings: Settings = DEFAULT_SETTINGS,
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
        Where to write the powers: .csv, .json, .npz or .mat.
    checkpoint
        A training run's folder, in place of the bundled model.
    save_network
        Also write the network that was built, as .npz or .mat.
    seed
        For shadowing, array directions and all else that is drawn.
    device
        cpu, cuda, cuda:1, ...
    """
    config = settings.load()
    settings.check_applies(stored=network is not None, places=places)
    written = [path.resolve() for path in (out, save_network) if path]
    read = [path.resolve() for path in (network, places.aps, places.ues, places.targets, places.gains) if path]
    for path in written:
        if (written + read).count(path) > 1:
            raise InputError(f"{path}: writing here would replace another file of this command; choose another name")

    from isacnet.experiments.policy_spec import PolicySpec
    from isacnet.experiments.text_tables import allocation_table, print_table
    from isacnet.files import network_file, results
    from isacnet.physics.metrics import evaluate
    from isacnet.scenario.build import build_network

    (spec,) = PolicySpec.parse_all([policy], checkpoint)
    if out:
        results.check_allocation_path(out)
    if network:
        built = network_file.load_network(network)
    else:
        config, deployment = places.read(config)
        with places.blamed():
            built = build_network(config.scenario, seed, known=deployment)
    if save_network:
        network_file.save_network(built, save_network)

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", IsacnetWarning)
        allocation = spec.allocate(built, config.sir_floor_db, device)
    metrics = evaluate(built, allocation.data_power_w, allocation.sensing_power_w)
    if out:
        results.write_allocation(out, built, allocation, metrics)
    print_table(allocation_table(built, allocation, metrics, config.sir_floor_db))
    notes = list(allocation.notes)
    if allocation.status == "floor-missed":
        notes.append("a target is under the floor")
    if places.random_ues and metrics.sinr.min() < _OUT_OF_RANGE_SINR:
        notes.append(
            "some random UEs are far out of range; crop with --near and --radius-m, or keep them near the APs with "
            "--set scenario.ue_cluster_radius_m=100"
        )
    for note in notes:
        warnings.warn(note, IsacnetWarning, stacklevel=1)
    for path in filter(None, (save_network, out)):
        print(f"Wrote {path}")
