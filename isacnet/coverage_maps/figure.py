"""A coverage map as a still picture: the median rate, and detection at the lowest height, for each policy."""

import textwrap
from pathlib import Path

from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from isacnet.coverage_maps.contents import CoverageContents
from isacnet.coverage_maps.page import MARK, views_of
from isacnet.pages.plotting import rendered, styled
from isacnet.support.storage import atomic
from isacnet.support.text import printable


def write_figure(path: Path, result: CoverageContents) -> None:
    views, grid, aps = views_of(result), result.grid, result.sites.aps
    assert aps
    names = ["Median rate", *[name for name in views if name.startswith("Chance")][:1]]
    (shapes, square), (west, south, east, north) = grid.patches_m(), grid.area.bounds
    across, tall = len(result.policies), min(4.0, max(1.5, 3.1 * (north - south) / (east - west)))
    with styled():
        figure = Figure(figsize=(2.2 + 3.2 * across, 1.3 + (tall + 0.3) * len(names)))
        for row, name in zip(
            figure.subplots(len(names), across, sharex=True, sharey=True, squeeze=False), names, strict=True
        ):
            scale, values = views[name]
            for axes, (policy, own) in zip(row, values.items(), strict=True):
                axes.add_collection(PolyCollection(shapes, facecolors=scale.colours_of(own[square]), linewidths=0))
                axes.add_collection(LineCollection(list(grid.outline_m()), colors="black", linewidths=0.6))
                size = max(1, min(22, 1500 / len(aps.position_m)))
                axes.scatter(
                    *aps.position_m[:, :2].T, s=size, c="black", marker="^", edgecolors="white", linewidths=size / 40
                )
                axes.set(title=f"{name}\n{printable(policy)}", aspect="equal", xlim=(west, east), ylim=(south, north))
                axes.set(xlabel="x (m)", ylabel="y (m)")
                axes.label_outer()
                axes.grid(visible=False)
            classes = [Patch(color=colour, label=words) for colour, words in reversed(scale.legend())]
            row[-1].legend(handles=classes, loc="center left", bbox_to_anchor=(1, 0.5))
        stated = " ".join(f"{name}: {text}" for name, text in result.assumptions.items())
        figure.supxlabel(
            textwrap.fill(printable(stated), round(21 * figure.get_figwidth())), fontsize=5.5, x=0.01, ha="left"
        )
        with atomic(path) as scratch:
            scratch.write_bytes(rendered(figure, path.suffix.lower()[1:], MARK))
