"""The constants of the radar equation, and the length of a dwell."""

import math
from typing import Any

import numpy as np

# As rounded in TR 36.814.
_LIGHT_M_PER_S = 3e8


def wavelength_m(carrier_hz: Any) -> Any:
    return _LIGHT_M_PER_S / carrier_hz


def radar_factor(carrier_hz: Any) -> Any:
    """4π/λ², per m² of RCS: what the bistatic radar equation has beside the two path gains."""
    return 4 * math.pi / wavelength_m(carrier_hz) ** 2


def blocks_in(dwell_s: float | None, blocks_per_s: Any) -> Any:
    """The whole coherence blocks of a dwell, and at least one."""
    return np.maximum(np.round((dwell_s or 0) * blocks_per_s), 1)


def range_cell_m(bandwidth_hz: float) -> float:
    """The depth that the bandwidth resolves, c/2B."""
    return _LIGHT_M_PER_S / (2 * bandwidth_hz)
