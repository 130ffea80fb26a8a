from pathlib import Path
from typing import Literal

from isacnet.cli.options import DEFAULT_PLACES, DEFAULT_SETTINGS, ConfigFlags, Count, Places, Seed, Split
from isacnet.storage import check_folder
from isacnet.text import counted


def simulate(
    *,
    out: Path,
    drops: Count = 1,
    seed: Seed = 0,
    split: Split = "test",
    format: Literal["npz", "mat"] = "npz",
    overwrite: bool = False,
    settings: ConfigFlags = DEFAULT_SETTINGS,
    places: Places = DEFAULT_PLACES,
) -> None:
    """Write random drops as network files.

    Parameters
    ----------
    out
        The folder to write to.
    drops
        How many networks.
    seed
        The seed of the first drop; the others follow on.
    split
        Drops of different splits never coincide.
    format
        NumPy's or MATLAB's.
    overwrite
        Write into --out even if it is not empty.
    """
    config = settings.load()
    check_folder(out, overwrite)
    config, deployment = places.read(config)

    from isacnet.formats.network_file import save_network
    from isacnet.progress import progress
    from isacnet.scenario.build import build_network

    with progress("Simulating", drops) as advance:
        for number in range(seed, seed + drops):
            with places.blamed():
                network = build_network(config.scenario, number, split, deployment)
            save_network(network, out / f"network-{number:06d}.{format}")
            advance()
    print(f"Wrote {counted(drops, 'network file')} to {out}")
