"""A coverage map as one self-contained page."""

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


def views_of(result: CoverageContents) -> Views:
    """What the squares can show."""
    squares = result.gathered.squares

    def of(name: str, level: int = 0) -> dict[str, np.ndarray]:
        return dict(zip(result.policies, squares[name][:, level], strict=True))

    rates = {"Median rate": "median_rate_bps", "5th-percentile rate": "percentile_5_rate_bps"}
    views = {words: (Scale.of_rates(squares[name]), of(name)) for words, name in rates.items()}
    views[f"Visits that got {result.wanted_rate_bps / 1e6:g} Mb/s"] = SHARES, of("served_share")
    for level, height in enumerate(result.heights_m if result.has_targets else ()):
        views[f"Chance of detection at {height:g} m"] = SHARES, of("detection", level)
    return views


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
    labels = [short(name, f"AP {index}") for index, name in enumerate(names)]
    holes_m = np.array([[hole["x_m"], hole["y_m"]] for hole in result.holes])
    return [
        Squares("Squares", result.grid.corners_m, _titles(result, views), result.grid.patches_m(), views),
        Lines("Edge of the area", result.grid.outline_m(), "#1b1f23", 1.5),
        Marks("APs", aps.position_m[:, :2], "triangle", 12, "#24292f", titles, labels, rim="#ffffff"),
        Marks("Largest holes", holes_m, "x", 14, "#000000", result.hole_lines(), rim="#000000", shown=False),
    ]


def map_page(result: CoverageContents) -> str:
    drawn = drawn_map(_layers(result), result.sites.origin_deg)
    return page(Path(__file__).with_name("page.html.j2"), generator=MARK, result=result, map=drawn, terms=MAP_TERMS)
