"""The constants of the radar equation."""

import math
from typing import Any

# As rounded in TR 36.814.
_LIGHT_M_PER_S = 3e8


def wavelength_m(carrier_hz: Any) -> Any:
    return _LIGHT_M_PER_S / carrier_hz


def radar_factor(carrier_hz: Any) -> Any:
    """4π/λ², per m² of RCS: what the bistatic radar equation has beside the two path gains."""
    return 4 * math.pi / wavelength_m(carrier_hz) ** 2
