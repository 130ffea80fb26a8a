"""A coverage map as one self-contained page."""

from collections.abc import Iterator
from itertools import product
from pathlib import Path

import numpy as np

from isacnet.coverage_maps.contents import MAP_TERMS, CoverageContents, hole_line
from isacnet.pages.html import page
from isacnet.pages.map import Layer, Lines, Marks, Squares, drawn_map
from isacnet.pages.scales import SHARES, Scale
from isacnet.plans.layers import heading, mark_label
from isacnet.support.text import counted, figure, percentage

MARK = "isacnet coverage"
Views = dict[str, tuple[Scale, dict[str, np.ndarray]]]


def _share_view(result: CoverageContents, height_m: float | None, unannounced: bool = False) -> str:
    """The name of the view that shows the holes of service, or of a height."""
    if height_m is None:
        return f"Served with {result.wanted_rate_bps / 1e6:g} Mb/s"
    return f"Watched at {height_m:g} m, {'unannounced' if unannounced else 'if tracked'}"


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
        views[_share_view(result, height, True)] = SHARES, of("unannounced_share", level)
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
    """Each comes with its own view and policy."""
    for policy, unannounced in product(range(len(result.policies)), (False, True)):
        holes = result.holes_of(policy, unannounced)
        for height_m in dict.fromkeys(hole["height_m"] for hole in holes):
            own = [hole for hole in holes if hole["height_m"] == height_m]
            view = _share_view(result, height_m, unannounced)
            yield Marks(
                "Holes",
                np.array([[hole["x_m"], hole["y_m"]] for hole in own]),
                "circle_x",
                16,
                "#ffffff",
                [hole_line(hole, unannounced) for hole in own],
                [hole["name"] for hole in own],
                rim="#000000",
                shown=view == first_view and not policy,
                view=view,
                policy=policy,
            )


def _titles(result: CoverageContents, views: Views) -> list[list[str]]:
    """For each view, each square's figures under all policies."""

    def worded(scale: Scale, value: float) -> str:
        if np.isnan(value):
            return "no visit"
        return f"{figure(value / 1e6)} Mb/s" if scale is not SHARES else percentage(value)

    return [
        ["\n".join(f"{policy}: {worded(scale, own[i])}" for policy, own in by.items()) for i in range(len(result.grid))]
        for scale, by in views.values()
    ]


def _visits(result: CoverageContents) -> list[str]:
    ues, targets = (result.gathered.squares[f"{kind}_samples"][0].sum(axis=0) for kind in ("ue", "target"))
    return [
        f"Visits: {counted(k, 'UE')}, {counted(own, 'tracked target')}" for k, own in zip(ues, targets, strict=True)
    ]


def _layers(result: CoverageContents) -> list[Layer]:
    aps = result.sites.aps
    assert aps
    views, names = views_of(result), [""] * len(aps.position_m) if aps.name is None else aps.name.tolist()
    titles = [heading("AP", index, name) for index, name in enumerate(names)]
    labels = [mark_label("AP", index, name) for index, name in enumerate(names)]
    first = _first_view(result)
    return [
        Squares(
            "Squares",
            result.grid.corners_m,
            _visits(result),
            _titles(result, views),
            result.grid.patches_m(),
            views,
            first,
        ),
        Lines("Edge of the area", result.grid.outline_m(), "#1b1f23", 1.5),
        Marks("APs", aps.position_m[:, :2], "triangle", 12, "#24292f", titles, labels, rim="#ffffff"),
        *_hole_layers(result, first),
    ]


def map_page(result: CoverageContents) -> str:
    drawn = drawn_map(_layers(result), result.sites.origin_deg)
    return page(Path(__file__).with_name("page.html.j2"), generator=MARK, result=result, map=drawn, terms=MAP_TERMS)
