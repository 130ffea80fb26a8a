"""A map that zooms, for a page: its layers as plain data. map.js draws them with Bokeh, which the page carries."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from isacnet.pages.scales import Scale
from isacnet.scenario.local_map import in_degrees

_EARTH_M = 6_378_137
# Web Mercator, and so any street background, ends here.
_POLAR_DEG = 84


@dataclass(frozen=True)
class Marks:
    name: str
    points_m: np.ndarray
    """[n, 2]"""
    marker: str
    size: float
    fill: str | list[str]
    titles: Sequence[str]
    """Shown on hover."""
    labels: Sequence[str] = ()
    """Shown beside the marks wherever there is room."""
    rim: str = "#1b1f23"
    scale: Scale | None = None
    shown: bool = True
    view: str | None = None
    policy: int = 0
    """With a `view`, it comes and goes with that view of the squares, under this policy."""


@dataclass(frozen=True)
class Lines:
    name: str
    points_m: np.ndarray
    """[n, 2, 2] both ends."""
    colour: str
    width: float | list[float]
    dashed: bool = False
    shown: bool = True


@dataclass(frozen=True)
class Squares:
    name: str
    points_m: np.ndarray
    """[n, 4, 2] the corners."""
    titles: Sequence[str]
    figures: Sequence[Sequence[str]]
    """For each view, what a square's tip says above its title."""
    patches: tuple[list[np.ndarray], np.ndarray]
    """The shapes that are painted, and the square of each."""
    views: dict[str, tuple[Scale, dict[str, np.ndarray]]]
    """For each thing that they can show: its scale, and each policy's values."""
    first_view: str
    shown: bool = True


Layer = Marks | Lines | Squares


def _mercator(points_m: np.ndarray, origin_deg: np.ndarray | None) -> np.ndarray:
    """Without an origin the metres stay."""
    if origin_deg is None:
        return points_m.round(1)
    longitude, latitude = np.moveaxis(in_degrees(points_m, origin_deg), -1, 0)
    # A map across the date line stays in one piece.
    longitude = origin_deg[1] + (longitude - origin_deg[1] + 180) % 360 - 180
    return (_EARTH_M * np.stack([np.radians(longitude), np.arcsinh(np.tan(np.radians(latitude)))], axis=-1)).round(1)


def _as_data(layer: Layer, origin_deg: np.ndarray | None) -> dict[str, Any]:
    points = _mercator(layer.points_m, origin_deg)
    data = {key: value for key, value in vars(layer).items() if key not in ("points_m", "scale", "patches", "views")}
    if isinstance(layer, Squares):
        (shapes, square), views = layer.patches, layer.views.values()
        rims = np.split(_mercator(np.vstack(shapes), origin_deg), np.cumsum(list(map(len, shapes)))[:-1])
        data["xs"], data["ys"] = ([rim[:, axis].tolist() for rim in rims] for axis in (0, 1))
        data["views"] = [[scale.colours_of(own[square]) for own in values.values()] for scale, values in views]
    return data | {
        "kind": type(layer).__name__,
        "x": points[..., 0].tolist(),
        "y": points[..., 1].tolist(),
    }


def drawn_map(layers: Sequence[Layer], origin_deg: np.ndarray | None) -> dict[str, Any]:
    """What the macro in map.html.j2 takes. Later layers lie on top."""
    from bokeh.resources import Resources

    origin_deg = None if origin_deg is None or abs(origin_deg[0]) > _POLAR_DEG else origin_deg
    layers = [layer for layer in layers if len(layer.points_m)]
    library = Resources(mode="inline", components=["bokeh", "bokeh-api"], log_level="error").js_raw
    data = {
        "layers": [_as_data(layer, origin_deg) for layer in layers],
        "geographic": origin_deg is not None,
        "metresPerUnit": 1 if origin_deg is None else float(np.cos(np.radians(origin_deg[0]))),
    }
    return {
        "layers": layers,
        "data": data,
        "scripts": [*library, Path(__file__).with_name("map.js").read_text("utf-8")],
    }
