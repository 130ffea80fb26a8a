from pathlib import Path
from typing import Annotated, Any

from cyclopts import Parameter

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
    Outputs,
    Roles,
    Tiles,
    Where,
    Words,
)
from isacnet.readers.sources import NO_SOURCES, Sources
from isacnet.support.errors import InputError


def _numbers(texts: tuple[str, ...]) -> list[float] | None:
    try:
        return [float(part) for text in texts for part in text.split(",")] or None
    except ValueError:
        raise InputError(f"--heights-m takes numbers, as in 30,60,100, not '{' '.join(texts)}'") from None


def coverage(
    *,
    out: Outputs = (),
    area: Path | None = None,
    area_layer: str | None = None,
    policies: Words = ("gnn", "fpc"),
    drops: Count | None = None,
    square_m: float | None = None,
    heights_m: Annotated[Words, Parameter(show_default=False)] = (),
    checkpoint: Checkpoint = None,
    model: ModelCode = None,
    tiles: Tiles = None,
    overwrite: bool = False,
    seed: FirstSeed = 0,
    device: Device = "cpu",
    settings: ConfigFlags = DEFAULT_SETTINGS,
    roles: Roles = DEFAULT_ROLES,
    sources: Sources = NO_SOURCES,
    where: Where = DEFAULT_WHERE,
) -> None:
    """Map what the sites of --aps serve and watch, over many random loads. The config defaults to `urban`;
    for real places, pass --config operator.

    A load has a UE for each AP and a target for every four, unless --random-ues and --random-targets say otherwise.

    Parameters
    ----------
    out
        Where to write the map: .html, .csv, .geojson, .gpkg, .png or .pdf. May be repeated. The same command resumes
        a run that was killed.
    area
        Polygons in GeoJSON, KML, a shapefile or a GeoPackage. Default: the crop, or else all within reach of a site.
    area_layer
        Its layer, or its file in an archive.
    policies
        As for `compare`. The holes are those of the first.
    drops
        How many loads. Default: enough for three visits of a target to each square and height.
    square_m
        The side of a square. Default: a round length that gives some hundreds of squares.
    heights_m
        The heights of the targets. Default: 30,60,100.
    overwrite
        Let --out replace a file that holds something other than an earlier coverage map.
    """
    from isacnet.coverage_maps import make
    from isacnet.pages.tables import plain, print_listed, print_table

    config = settings.load({"detection.detector": roles.forecast_detector}, default="urban")
    options: dict[str, Any] = {"choose_roles": roles.choose_roles, "detection": roles.detection} | sources.given()
    options |= {"area": area, "area_layer": area_layer, "square_m": square_m, "heights_m": _numbers(heights_m)}
    options |= {"drops": drops, "tiles": tiles, "workers": where.workers, "scheduler": where.scheduler}
    options |= {"seed": seed, "checkpoint": checkpoint, "model": model, "device": device}
    options["goal"] = settings.own_goal
    result = make.coverage(config=config, policies=policies, out=out, overwrite=overwrite, **options)

    print_table(result.headline())
    print(plain(f"The largest holes under {result.policies[0]}:"))
    print(*(plain(f"  {line}") for line in result.hole_lines()), "", sep="\n")
    print_listed(result.assumptions)
    for path in out:
        print(plain(f"Wrote {path}"))
