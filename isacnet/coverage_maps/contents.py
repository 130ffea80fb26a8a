"""What a coverage map holds, as numbers and as tables of text."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from isacnet.coverage_maps.gather import Gathered
from isacnet.coverage_maps.grid import Grid
from isacnet.coverage_maps.holes import HOLE_UNDER, largest_holes
from isacnet.pages.tables import TextTable
from isacnet.plans.assumptions import TERMS
from isacnet.plans.contents import cells, records
from isacnet.scenario.deployment import Deployment
from isacnet.scenario.local_map import in_degrees
from isacnet.support.text import counted, figure, without_folders

MAP_TERMS = TERMS | {
    "Load": "One random set of UEs and targets, with its own roles and powers.",
    "Visit": "One UE or target of one load, in the square where it fell.",
    "Served": "A place where a UE got its wanted rate.",
    "Watched": "A place where the forecast for a target was at least 95%, which is at most 5% misses.",
    "Tracked": "The network knows where the target is, and gives it a listener and beams of its own.",
    "Unannounced": "The target gets neither. What is sent anyway lights it, and APs that listen anyway hear it.",
    "Interval": "At 95%, for the chance in the loads. It says nothing of the model's own error.",
    "Hole": f"Adjoining squares, in each of which under {HOLE_UNDER:.0%} of the visits were served, or watched.",
}
_WATCHED = {
    "watched": "Area watched, with at most 5% misses, if the drone's place is known",
    "unannounced": "Area watched for an unannounced drone",
}


def _share(figures: Mapping[str, Any], name: str) -> str:
    if figures[f"{name}_share"] is None:
        return "no visit"
    low, high = figures[f"{name}_interval"]
    # Rounded down, so that 100% means all.
    return f"{math.floor(1000 * figures[f'{name}_share'] + 1e-6) / 10:.1f}% ({100 * low:.1f}–{100 * high:.1f})"


def hole_line(hole: dict[str, Any], unannounced: bool) -> str:
    """What fails in a hole, its size and its place."""
    what = "Not served"
    if hole["height_m"] is not None:
        what = f"Not watched at {hole['height_m']:g} m, {'if unannounced' if unannounced else 'even if tracked'}"
    return f"{hole['name']}. {what}: {figure(hole['area_m2'] / 1e4)} ha, around {hole['place']}"


@dataclass(frozen=True, repr=False)
class CoverageContents:
    grid: Grid
    gathered: Gathered
    sites: Deployment
    policies: tuple[str, ...]
    heights_m: tuple[float, ...]
    wanted_rate_bps: float
    assumptions: Mapping[str, str] = field(default_factory=dict)
    warnings: Sequence[str] = ()
    inputs: tuple[Path, ...] = ()

    @property
    def summary(self) -> dict[str, dict[str, Any]]:
        """By policy: the shares of the area that are served and watched, with intervals, and the rates."""
        return dict(zip(self.policies, self.gathered.overall, strict=True))

    @property
    def readings(self) -> tuple[str, ...]:
        return self.sites.readings

    @property
    def remarks(self) -> list[str]:
        """The warnings, as they are passed on."""
        return [without_folders(text, self.inputs) for text in self.warnings]

    @property
    def has_targets(self) -> bool:
        return bool(self.gathered.overall[0]["heights"])

    @cached_property
    def rows(self) -> list[dict[str, Any]]:
        """One for each policy, height and square. A figure without visits is None."""
        x_m, y_m = (centres_m := self.grid.centres_m).T
        columns: dict[str, Any] = {"x_m": x_m, "y_m": y_m, "policy": np.reshape(self.policies, (-1, 1, 1))}
        columns["height_m"] = np.reshape(self.heights_m if self.has_targets else np.nan, (-1, 1))
        columns |= self.gathered.squares | {"area_m2": self.grid.area_m2.round(1)}
        if self.sites.origin_deg is not None:
            columns["lon"], columns["lat"] = in_degrees(centres_m, self.sites.origin_deg).T.round(7)
        # Later columns come last, so that the earlier ones keep their places.
        columns["unannounced_share"] = columns.pop("unannounced_share")
        return records(
            dict(zip(columns, (cells(a.ravel()) for a in np.broadcast_arrays(*columns.values())), strict=True))
        )

    def holes_of(self, policy: int, unannounced: bool = False) -> list[dict[str, Any]]:
        """The largest: of service, which have no `height_m`, and of each height. Or those for an unannounced drone."""
        shares = self.gathered.squares
        layers: list[Any] = [] if unannounced else [(None, shares["served_share"][policy, 0])]
        layers += zip(
            self.heights_m, shares["unannounced_share" if unannounced else "watched_share"][policy], strict=True
        )
        found = [
            {"height_m": height} | hole for height, own in layers for hole in largest_holes(self.grid, own, self.sites)
        ]
        prefix = "Hole U" if unannounced else "Hole "
        return [hole | {"name": f"{prefix}{number}"} for number, hole in enumerate(found, 1)]

    @cached_property
    def holes(self) -> list[dict[str, Any]]:
        """The largest under the first policy: of service, which have no `height_m`, and of each height."""
        return self.holes_of(0)

    @property
    def title(self) -> str:
        assert self.sites.aps
        aps, area = counted(len(self.sites.aps.position_m), "AP"), figure(self.grid.area.area / 1e6)
        return f"{aps} over {area} km², in {counted(len(self.grid), 'square')} of {self.grid.side_m:g} m"

    def __repr__(self) -> str:
        return f"CoverageMap({self.title})"

    def headline(self) -> TextTable:
        own = self.gathered.overall
        rows = [[f"Area served with {self.wanted_rate_bps / 1e6:g} Mb/s", *(_share(p, "served") for p in own)]]
        for name, words in _WATCHED.items() if self.has_targets else ():
            rows.append([words, *(_share(p, name) for p in own)])
            rows += [
                [f"… at a height of {height:g} m", *(_share(p["heights"][level], name) for p in own)]
                for level, height in enumerate(self.heights_m)
            ]
        for words, key in (("Median", "median_rate_bps"), ("5th-percentile", "percentile_5_rate_bps")):
            rows.append([f"{words} rate", *(f"{figure(p[key] / 1e6)} Mb/s" for p in own)])
        note = "In brackets: 95% intervals."
        if self.has_targets:
            note += " A drone whose place is known gets a listener and beams of its own; an unannounced one does not."
        return TextTable(self.title, ["Policy", *self.policies], rows, note)

    def hole_lines(self, policy: int = 0, unannounced: bool = False) -> list[str]:
        """`holes_of` in words."""
        return [hole_line(hole, unannounced) for hole in self.holes_of(policy, unannounced)] or [
            "None: in every square that was visited, at least half of the visits succeeded."
        ]
