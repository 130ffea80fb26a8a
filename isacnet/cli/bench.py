from pathlib import Path
from typing import Annotated, Literal

from cyclopts import Parameter, validators

from isacnet.cli.options import DEFAULT_WHERE, Count, Where
from isacnet.errors import InputError

Part = Literal["speed", "scale", "detection", "quality", "ablation"]


def bench(
    *parts: Part,
    out: Path | None = None,
    drops: Count | None = None,
    largest: Annotated[int, Parameter(validator=validators.Number(gte=16, lte=12000))] = 1024,
    sites: Annotated[tuple[str, ...], Parameter(consume_multiple=True)] = (),
    checkpoint: str | None = None,
    also: Annotated[tuple[str, ...], Parameter(consume_multiple=True)] = (),
    device: str = "cpu",
    overwrite: bool = False,
    where: Where = DEFAULT_WHERE,
) -> None:
    """Speed, memory and quality on this machine.

    Parameters
    ----------
    parts
        Any of speed, scale, detection, quality and ablation. Default: the first three.
    out
        A folder for each part's table, numbers and plot. It also keeps the optima for the next run.
    drops
        At most this many drops for each row, for a quick look.
    largest
        The most APs in `scale`.
    sites
        Real layouts to add to `quality`, each as FILE@LAT,LON.
    checkpoint
        A training run's folder, in place of the bundled model.
    also
        More checkpoints to add to `ablation`.
    device
        cpu, cuda, cuda:1, ...
    overwrite
        Replace these parts' earlier results in --out.
    """
    parts = parts or ("speed", "scale", "detection")
    for part in parts:
        if out and (out / f"{part}.json").exists() and not overwrite:
            raise InputError(f"{out}: already holds results of `{part}`; choose another folder, or pass --overwrite")

    from isacnet.experiments.bench.run import Bench, run_bench

    run_bench(parts, Bench(out, drops, largest, sites, checkpoint, also, device, where.pool()))
