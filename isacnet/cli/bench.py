from pathlib import Path
from typing import Annotated, Literal

from cyclopts import Parameter, validators

from isacnet.cli.options import DEFAULT_WHERE, Checkpoint, Count, Device, Where, Words

Part = Literal[
    "speed", "scale", "detection", "quality", "ablation", "tiles", "city", "sharing", "forecast", "roles", "precoder",
    "fronthaul", "start", "baseline", "any-goal", "peers", "gain-errors", "hedging", "loop",
    "late", "watch", "watch-curves", "closed-form", "outlook", "constraints", "constraint-times", "radios",
    "radio-times",
]  # fmt: skip


def bench(
    *parts: Part,
    out: Path | None = None,
    goal: str = "max-min",
    drops: Count | None = None,
    largest: Annotated[int, Parameter(validator=validators.Number(gte=16, lte=200_000))] = 1024,
    sites: Words = (),
    rows: Words = (),
    checkpoint: Checkpoint = None,
    also: Words = (),
    baseline: Path | None = None,
    peers: Path | None = None,
    device: Device = "cpu",
    overwrite: bool = False,
    where: Where = DEFAULT_WHERE,
) -> None:
    """Speed, memory and quality on this machine.

    Parameters
    ----------
    parts
        Any of speed, scale, detection, quality, ablation, tiles, city, sharing, forecast, roles, precoder,
        fronthaul, start, baseline, any-goal, peers, gain-errors, hedging, loop, late, watch, watch-curves,
        closed-form, outlook, constraints, constraint-times, radios and radio-times. Default: the first three.
    out
        A folder for each part's table, numbers and plot. It also keeps the optima for the next run.
    goal
        For `quality` and `ablation`: any goal, as for `allocate`.
    drops
        At most this many drops for each row, for a quick look.
    largest
        The most APs in `scale`, `tiles`, `city`, `forecast`, `fronthaul`, `any-goal`, `hedging`, `baseline`,
        `closed-form`, `outlook`, `constraints` and `radio-times`.
    sites
        Real layouts to add to `quality`, each as FILE@LAT,LON. `tiles` takes the whole file.
    rows
        Only these rows of `quality`, by their names.
    also
        More checkpoints to add to `ablation`; one of your own model as RUN@FILE.py:NAME.
    baseline
        Another checkout of isacnet, which `baseline` and `detection` time beside ours.
    peers
        For `peers`: the networks of two published programs, with what those reached.
    overwrite
        Replace these parts' earlier results in --out.
    """
    from isacnet.bench.run import Bench, run_bench
    from isacnet.goals.setup import Setup

    aim = Setup.of(None, goal).goal
    given = Bench(out, drops, largest, sites, checkpoint, also, device, where.pool(), aim, baseline, peers, rows)
    run_bench(parts or ("speed", "scale", "detection"), given, overwrite)
