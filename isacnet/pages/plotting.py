"""The look of every figure."""

import io
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib.ticker
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from isacnet.support.storage import atomic
from isacnet.support.warning import libraries_muted

# Okabe and Ito's palette, which stays distinct for colour-blind readers.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#888888")
LINES = ("-", "--", ":", "-.")

_STYLE: Any = {
    "font.size": 9,
    "axes.titlesize": 9,
    "legend.fontsize": 8,
    "legend.frameon": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "#e4e4e4",
    "grid.linewidth": 0.6,
    "lines.linewidth": 1.4,
    "figure.constrained_layout.use": True,
    "savefig.dpi": 160,
    "pdf.fonttype": 42,
    "svg.hashsalt": "isacnet",
    # The browser then sets the text, in any script.
    "svg.fonttype": "none",
    # Users' names may hold dollar signs.
    "text.parse_math": False,
}


@contextmanager
def styled() -> Iterator[None]:
    """Make and render figures inside this."""
    with matplotlib.rc_context(_STYLE), libraries_muted("Glyph"):
        yield


def cdf_points(values: np.ndarray, most: int = 400) -> tuple[np.ndarray, np.ndarray]:
    """Points on the empirical CDF. Infinite values count, but are not drawn."""
    ordered = np.sort(values[~np.isnan(values)])
    kept = np.unique(np.linspace(0, len(ordered) - 1, min(most, len(ordered))).round().astype(int))
    kept = kept[np.isfinite(ordered[kept])]
    return ordered[kept], (kept + 1) / max(1, len(ordered))


def draw_cdf(axes: Axes, values: np.ndarray, label: str, **style: Any) -> None:
    x, y = cdf_points(values)
    start = np.isneginf(values).sum() / max(1, len(values))
    axes.step(np.append(x[:1], x), np.append([start][: len(x)], y), where="post", **style)
    axes.set(xlabel=label, ylabel="CDF", ylim=(0, 1.005))


def plain_log_axis(axes: Axes, which: str) -> None:
    """A logarithmic axis whose labels need no mathematics."""
    axes.set(**{f"{which}scale": "log"})
    axis = getattr(axes, f"{which}axis")
    low, high = axis.get_view_interval()
    steps = (1, 2, 5) if high < 300 * low else (1,)
    axis.set_major_locator(matplotlib.ticker.LogLocator(subs=steps))
    axis.set_major_formatter(matplotlib.ticker.FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_formatter(matplotlib.ticker.NullFormatter())


def key(parent: Figure | Axes, entries: Sequence[tuple[str, dict[str, Any]]], **placement: Any) -> None:
    """A legend from (text, line style) pairs."""
    parent.legend([Line2D([], [], **style) for _, style in entries], [text for text, _ in entries], **placement)


def rendered(figure: Figure, kind: str, creator: str | None = None) -> bytes:
    buffer = io.BytesIO()
    undated: Any = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}.get(kind, {})
    figure.savefig(buffer, format=kind, metadata=undated | ({"Creator": creator} if creator else {}))
    return buffer.getvalue()


def save_figure(figure: Figure, stem: Path, kinds: Sequence[str] = ("png", "pdf")) -> None:
    for kind in kinds:
        with atomic(stem.with_name(f"{stem.name}.{kind}")) as scratch:
            scratch.write_bytes(rendered(figure, kind))
