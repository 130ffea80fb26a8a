from pathlib import Path
from typing import Literal

from isacnet.cli.options import DEFAULT_SETTINGS, ConfigFlags, Count, FirstSeed, Overwrite, Split
from isacnet.readers.sources import NO_SOURCES, Sources
from isacnet.support.text import counted


def simulate(
    *,
    out: Path,
    drops: Count = 1,
    seed: FirstSeed = 0,
    split: Split = "test",
    format: Literal["npz", "mat"] = "npz",
    overwrite: Overwrite = False,
    settings: ConfigFlags = DEFAULT_SETTINGS,
    sources: Sources = NO_SOURCES,
) -> None:
    """Write random drops as network files.

    Parameters
    ----------
    out
        The folder to write to.
    drops
        How many networks.
    split
        Drops of different splits never coincide.
    format
        NumPy's or MATLAB's.
    """
    from isacnet.training.labelling import write_drops

    write_drops(settings.load(), sources, split, range(seed, seed + drops), out, format, overwrite)
    print(f"Wrote {counted(drops, 'network file')} to {out}")
