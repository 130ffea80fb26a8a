"""The networks that `compare` and `tradeoff` run on."""

import hashlib
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from isacnet.cli.options import Places
from isacnet.progress import progress

if TYPE_CHECKING:
    from isacnet.config import Config
    from isacnet.experiments.comparison.drop import Case
    from isacnet.scenario.deployment import Deployment

_DROPS = 20

# The networks, and a record of where they came from, which changes whenever they do.
Cases = tuple["list[Case]", dict[str, Any]]


def stored_cases(networks: tuple[Path, ...], seed: int) -> Cases:
    from isacnet.experiments.comparison.drop import Case
    from isacnet.formats.network_file import load_network, network_files
    from isacnet.identity import file_digest

    paths, contents = network_files(list(networks)), hashlib.sha256()
    # A bad file should stop the run now, not an hour into it.
    with progress("Checking the files", len(paths)) as advance:
        for path in paths:
            load_network(path)
            contents.update(file_digest(path).encode())
            advance()
    cases = [Case(str(path), partial(load_network, path.resolve()), seed + i) for i, path in enumerate(paths)]
    return cases, {"seed": seed, "sha256": contents.hexdigest()}


def drawn_cases(
    config: "Config", deployment: "Deployment | None", places: Places, seed: int, drops: int | None
) -> Cases:
    from isacnet.experiments.comparison.drop import Case
    from isacnet.identity import file_digest
    from isacnet.readers.sources import Sources
    from isacnet.scenario.build import build_network

    with places.blamed(), progress("Building the first network"):
        build_network(config.scenario, seed, known=deployment)
    seeds = range(seed, seed + (drops or (1 if deployment else _DROPS)))
    cases = [Case(f"seed {s}", partial(build_network, config.scenario, s, known=deployment), s) for s in seeds]
    return cases, {
        "seed": seed,
        "scenario": config.scenario.model_dump(),
        "deployment": {
            name: str(value) for name, value in vars(places).items() if value is not None and value is not False
        },
        "files": [file_digest(path) for path in Sources(**vars(places)).files],
    }
