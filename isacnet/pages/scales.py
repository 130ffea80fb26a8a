"""Classes of colour for maps. Both palettes stay distinct for colour-blind readers."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

UNKNOWN = "#c4c9cf"
_RATE_STEPS_MBPS = np.append([0.1, 0.3], np.outer([1, 10, 100, 1000], [1, 1.5, 2, 3, 4, 5, 6, 8]))
_MOST_EDGES = 7


@dataclass(frozen=True)
class Scale:
    edges: tuple[float, ...]
    colours: tuple[str, ...]
    """One more than there are edges."""
    unit: str
    per_unit: float

    @classmethod
    def of_rates(cls, rate_bps: np.ndarray) -> "Scale":
        from matplotlib import colormaps, colors

        low, high = np.searchsorted(_RATE_STEPS_MBPS, np.nanpercentile(rate_bps / 1e6, [1, 99]))
        steps = _RATE_STEPS_MBPS[min(low, len(_RATE_STEPS_MBPS) - 1) : max(high, low + 1)]
        edges = steps[:: -(-len(steps) // _MOST_EDGES)].tolist()
        colours = map(colors.to_hex, colormaps["viridis"](np.linspace(0, 1, len(edges) + 1)))
        return cls(tuple(edges), tuple(colours), " Mb/s", 1e6)

    def colours_of(self, values: np.ndarray) -> list[str]:
        known = np.array(self.colours)[np.searchsorted(self.edges, values / self.per_unit + 1e-9)]
        return np.where(np.isnan(values), UNKNOWN, known).tolist()

    def legend(self) -> list[tuple[str, str]]:
        """Each class's colour and words."""
        between = (f"{low:g}–{high:g}" for low, high in pairwise(self.edges))
        words = f"under {self.edges[0]:g}", *between, f"{self.edges[-1]:g}{self.unit} or more"
        return list(zip(self.colours, words, strict=True))


SHARES = Scale((20, 50, 80, 95), ("#b2182b", "#ef8a62", "#fee090", "#abd9e9", "#4393c3"), "%", 0.01)
