"""A coverage map as one self-contained page."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from isacnet.coverage_maps.contents import MAP_TERMS, CoverageContents
from isacnet.pages.html import page
from isacnet.pages.map import Layer, Lines, Marks, Squares, drawn_map
from isacnet.pages.scales import SHARES, Scale
from isacnet.plans.layers import heading, short
from isacnet.support.text import counted, figure, percentage

MARK = "isacnet coverage"
Views = dict[str, tuple[Scale, dict[str, np.ndarray]]]


def _share_view(result: CoverageContents, height_m: float | None) -> str:
    """The name of the view that shows the holes of service, or of a height."""
    if height_m is None:
        return f"Served with {result.wanted_rate_bps / 1e6:g} Mb/s"
    return f"Watched at {height_m:g} m, if tracked"


def views_of(result: CoverageContents) -> Views:
    """What the squares can show."""
    squares = result.gathered.squares

    def of(name: str, level: int = 0) -> dict[str, np.ndarray]:
        return dict(zip(result.policies, squares[name][:, level], strict=True))

    rates = {"Median rate": "median_rate_bps", "5th-percentile rate": "percentile_5_rate_bps"}
    views = {words: (Scale.of_rates(squares[name]), of(name)) for words, name in rates.items()}
    views[_share_view(result, None)] = SHARES, of("served_share")
    for level, height in enumerate(result.heights_m if result.has_targets else ()):
        views[_share_view(result, height)] = SHARES, of("watched_share", level)
        views[f"Watched at {height:g} m, unannounced"] = SHARES, of("unannounced_share", level)
        views[f"Chance of detection at {height:g} m, if tracked"] = SHARES, of("detection", level)
    return views


def _first_view(result: CoverageContents) -> str:
    """What falls shortest under the first policy, of all that has holes if anything does."""
    figures = result.gathered.overall[0]
    shares = {None: figures["served_share"]} | {own["height_m"]: own["watched_share"] for own in figures["heights"]}
    short = [hole["height_m"] for hole in result.holes] or [
        key for key, own in shares.items() if own is not None and own < 1
    ]
    return _share_view(result, min(short, key=shares.__getitem__)) if short else "Median rate"


def _hole_layers(result: CoverageContents, first_view: str) -> Iterator[Marks]:
    """Each comes with its own view."""
    lines = result.hole_lines()
    for height_m in dict.fromkeys(hole["height_m"] for hole in result.holes):
        own = [(hole, line) for hole, line in zip(result.holes, lines, strict=True) if hole["height_m"] == height_m]
        view = _share_view(result, height_m)
        yield Marks(
            "Holes of service" if height_m is None else f"Holes at {height_m:g} m",
            np.array([[hole["x_m"], hole["y_m"]] for hole, _ in own]),
            "circle_x",
            16,
            "#ffffff",
            [line for _, line in own],
            [hole["name"] for hole, _ in own],
            rim="#000000",
            shown=view == first_view,
            view=view,
        )


def _titles(result: CoverageContents, views: Views) -> list[str]:
    def worded(scale: Scale, value: float) -> str:
        if np.isnan(value):
            return "no visit"
        return f"{figure(value / 1e6)} Mb/s" if scale is not SHARES else percentage(value)

    ues, targets = (result.gathered.squares[f"{kind}_samples"][0].sum(axis=0) for kind in ("ue", "target"))
    return [
        "\n".join(
            [" · ".join(result.policies)]
            + [
                f"{name}: " + " · ".join(worded(scale, own[i]) for own in by.values())
                for name, (scale, by) in views.items()
            ]
            + [f"From {counted(ues[i], 'UE')} and {counted(targets[i], 'target')}"]
        )
        for i in range(len(result.grid))
    ]


def _layers(result: CoverageContents) -> list[Layer]:
    aps = result.sites.aps
    assert aps
    views, names = views_of(result), [""] * len(aps.position_m) if aps.name is None else aps.name.tolist()
    titles = [heading("AP", index, name) for index, name in enumerate(names)]
    # Holes are placed by an AP's number and name, so the map shows both.
    labels = [f"AP {index}" + (f" ({short(name, '')})" if name else "") for index, name in enumerate(names)]
    first = _first_view(result)
    return [
        Squares("Squares", result.grid.corners_m, _titles(result, views), result.grid.patches_m(), views, first),
        Lines("Edge of the area", result.grid.outline_m(), "#1b1f23", 1.5),
        Marks("APs", aps.position_m[:, :2], "triangle", 12, "#24292f", titles, labels, rim="#ffffff"),
        *_hole_layers(result, first),
    ]


def map_page(result: CoverageContents) -> str:
    drawn = drawn_map(_layers(result), result.sites.origin_deg)
    return page(Path(__file__).with_name("page.html.j2"), generator=MARK, result=result, map=drawn, terms=MAP_TERMS)
