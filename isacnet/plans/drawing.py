"""The geometry of a plan's map, for an SVG whose names are text, so that the browser sets them in any script."""

import math
import unicodedata
from dataclasses import dataclass
from typing import Any

import numpy as np

from isacnet.plans.contents import KINDS, Contents, records
from isacnet.readers.deployment import local_map

WIDTH, _TALLEST, _MARGIN = 900, 820, 48
RANGE_DB = 30
_MOST_LINKS, _MOST_LABELS, _LONGEST_LABEL = 4000, 300, 26
_FONT = 12
_WORDS = {"ap": "AP", "ue": "UE", "target": "Target"}


def colour(level: float) -> str:
    """From 0 to 1."""
    from matplotlib import colormaps, colors

    return colors.to_hex(colormaps["viridis"](float(np.clip(level, 0, 1))))


def _round_step(span: float) -> float:
    """The largest of 1, 2 and 5 times a power of ten that fits."""
    power = 10.0 ** math.floor(math.log10(span))
    return power * max(step for step in (1, 2, 5) if step * power <= span * (1 + 1e-9))


@dataclass(frozen=True)
class _Frame:
    centre_m: np.ndarray
    pixels_per_m: float
    height: int

    @classmethod
    def around(cls, points_m: np.ndarray) -> "_Frame":
        low, high = points_m.min(axis=0), points_m.max(axis=0)
        size = np.maximum(high - low, 20)
        scale = float((np.array([WIDTH - 4 * _MARGIN, _TALLEST - 2 * _MARGIN]) / size).min())
        return cls((low + high) / 2, scale, max(320, round(size[1] * scale) + 2 * _MARGIN))

    def pixels(self, points_m: Any) -> np.ndarray:
        return (
            (np.asarray(points_m) - self.centre_m) * [1, -1] * self.pixels_per_m + [WIDTH / 2, self.height / 2]
        ).round(1)

    def corners_m(self) -> np.ndarray:
        return self.centre_m + np.outer([-0.5, 0.5], [WIDTH, self.height]) / self.pixels_per_m


def _grid(frame: _Frame, origin_deg: np.ndarray | None) -> list[dict[str, Any]]:
    """Lines of equal longitude and latitude, or of equal x and y, each with its label."""
    project: Any = local_map(origin_deg) if origin_deg is not None else lambda x, y, inverse=False: (x, y)
    low, high = (np.array(project(*corner, inverse=True)) for corner in frame.corners_m())
    if high[0] < low[0]:
        high[0] += 360
    lines = []
    for axis in (0, 1):
        step = _round_step((high[axis] - low[axis]) / 3.5)
        digits = max(0, -math.floor(math.log10(step)))
        for value in np.arange(math.ceil(low[axis] / step), high[axis] / step) * step:
            ends = np.array([low, high])
            ends[:, axis] = value
            degrees = (value + 180) % 360 - 180
            side = ("EW", "NS")[axis][int(degrees < 0)]
            text = f"{value + 0:.{digits}f} m" if origin_deg is None else f"{abs(degrees):.{digits}f}° {side}"
            lines.append({"axis": axis, "ends": frame.pixels([project(*end) for end in ends]).tolist(), "text": text})
    return lines


def _place_labels(marks: list[dict[str, Any]], height: int) -> None:
    """Beside each mark, where no other mark or label is. A name that finds no room gives way to the number."""
    boxes = np.array([[m["x"] - 6, m["y"] - 6, m["x"] + 6, m["y"] + 6] for m in marks])
    for mark in sorted(marks, key=lambda mark: ("target", "ap", "ue").index(mark["kind"]))[:_MOST_LABELS]:
        for text in mark["labels"]:
            width = _FONT * sum(1 if unicodedata.east_asian_width(c) in "WF" else 0.58 for c in text)
            shifts = [(9, 0), (-9 - width, 0), (-width / 2, -15), (-width / 2, 15)]
            shifts += [(x, y) for x in (7, -7 - width) for y in (-13, 13)]
            corners = np.array(shifts) + np.array([mark["x"], mark["y"] - _FONT / 2])
            options = np.hstack([corners, corners + np.array([width, _FONT])])
            inside = (options[:, :2] > [4, 4]).all(axis=1) & (options[:, 2:] < [WIDTH - 4, height - 20]).all(axis=1)
            apart = (options[:, None, :2] > boxes[:, 2:]) | (options[:, None, 2:] < boxes[:, :2])
            if len(free := np.flatnonzero(inside & np.all(apart.any(axis=2), axis=1))):
                boxes = np.vstack([boxes, box := options[free[0]]])
                mark["label"] = {"text": text, "x": round((box[0] + box[2]) / 2, 1), "y": round(box[3] - 2, 1)}
                break


def _mark(kind: str, site: dict[str, Any], top_dbm: float) -> dict[str, Any]:
    name, number = site["name"], f"{_WORDS[kind]} {site[kind]}"
    short = name if len(name) <= _LONGEST_LABEL else name[: _LONGEST_LABEL - 1] + "…"
    labels = [f"{site[kind]}: {short}", number] if name else [number]
    mark: dict[str, Any] = {"kind": kind, "labels": labels, "style": kind}
    if kind == "ap":
        power = site["power_dbm"]
        fact = site["role"] if power is None else f"{power:.1f} dBm"
        mark |= {"style": site["role"], "fill": None if power is None else colour(1 + (power - top_dbm) / RANGE_DB)}
    elif not site["served" if kind == "ue" else "seen"]:
        fact, mark["style"] = "left out", "hole"
    elif kind == "ue":
        fact = f"{site['rate_mbps']:.3g} Mb/s"
    else:
        chance = next((value for key, value in site.items() if key.startswith("forecast")), None)
        fact = "" if chance is None else f"{chance:.0%}"
    if kind != "ap" and fact:
        mark["labels"].insert(0, f"{mark['labels'][0]}, {fact}")
    return mark | {"title": ", ".join(filter(None, (number, name, fact)))}


def drawing(plan: Contents) -> dict[str, Any] | None:
    """None if the network has no positions."""
    placed = {kind: records(plan.sites[kind]) for kind in KINDS if "x_m" in plan.sites[kind]}
    if "ap" not in placed:
        return None
    frame = _Frame.around(np.array([[site["x_m"], site["y_m"]] for sites in placed.values() for site in sites]))
    at = {kind: [frame.pixels([s["x_m"], s["y_m"]]).tolist() for s in sites] for kind, sites in placed.items()}
    top_dbm = float(10 * np.log10(plan.network.ap_power_w.max()) + 30)
    marks = [
        _mark(kind, site, top_dbm) | {"x": x, "y": y}
        for kind, sites in placed.items()
        for site, (x, y) in zip(sites, at[kind], strict=True)
    ]
    _place_labels(marks, frame.height)

    links = sorted(records(plan.links), key=lambda link: -link["power_w"])[:_MOST_LINKS]
    lines = [
        {"kind": link["kind"], "ends": [at["ap"][link["ap"]], at[link["kind"]][link["node"]]], "width": round(width, 2)}
        for link in links
        if link["kind"] in at
        and (width := 2.6 * (1 + (10 * math.log10(link["power_w"] + 1e-30) + 30 - top_dbm) / (RANGE_DB + 10))) > 0.2
    ]
    if "target" in at:
        echoes = np.transpose(plan.network.listens.nonzero()).tolist()
        lines += [{"kind": "echo", "ends": [at["ap"][ap], at["target"][target]], "width": 1.4} for target, ap in echoes]
    bar_m = _round_step(WIDTH / 5 / frame.pixels_per_m)
    return {
        "width": WIDTH,
        "height": frame.height,
        "grid": _grid(frame, plan.network.map_origin_deg),
        "lines": lines,
        "marks": marks,
        "bar": {
            "pixels": round(bar_m * frame.pixels_per_m, 1),
            "text": f"{bar_m / 1000:g} km" if bar_m >= 1000 else f"{bar_m:g} m",
        },
        "ramp": {"colours": [colour(level / 8) for level in range(9)], "low": top_dbm - RANGE_DB, "high": top_dbm},
    }
