"""The constants of the radar equation."""

import math

# As rounded in TR 36.814.
_LIGHT_M_PER_S = 3e8


def wavelength_m(carrier_hz: float) -> float:
    return _LIGHT_M_PER_S / carrier_hz


def radar_factor(carrier_hz: float) -> float:
    """4π/λ², per m² of RCS: what the bistatic radar equation has beside the two path gains."""
    return 4 * math.pi / wavelength_m(carrier_hz) ** 2
