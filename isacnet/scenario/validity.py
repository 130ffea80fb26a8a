"""Where a network leaves the ranges that 3GPP states its laws of path loss for."""

from collections.abc import Iterator, Sequence

import numpy as np

from isacnet.config import Scenario
from isacnet.physics.network import Network
from isacnet.scenario.deployment import Deployment
from isacnet.support.text import span

_GROUND, _AIR = "the UEs' path loss of TR 36.814", "the laws for drones of TR 36.777"
_CARRIER_GHZ = 2, 6
_UE_M = 1, 2.5
# The law is for masts of 10 m, under the roofs. Real ones are rarely just that, so a factor of two passes.
_MAST_M = 5, 20
# Just under 22.5 m the report's law for the ground takes over, which differs by a few tenths of a dB.
_DRONE_M = 20, 300


def _outside(what: str, values: np.ndarray, unit: str, limits: tuple[float, float], law: str, stated: str) -> list[str]:
    low, high = limits
    sides = [span(side) for side in (values[values < low], values[values > high]) if side.size]
    return [f"{what} {' and '.join(sides)} {unit}, outside the range of {law} ({stated} {unit})"] if sides else []


def beyond_the_laws(
    s: Scenario, network: Network, known: Deployment | None, target_heights_m: Sequence[float] = ()
) -> Iterator[str]:
    """A note for each. Gains that were given, and a law of the user's own, have no such range."""
    known = known or Deployment()
    if known.ue_gain is None and not {"nlos_slope_db", "nlos_intercept_db"} & s.unusual().keys():
        assert network.ap_position_m is not None and network.ue_position_m is not None
        yield from _outside("the carrier is", np.array([s.carrier_hz / 1e9]), "GHz", _CARRIER_GHZ, _GROUND, "2 to 6")
        yield from _outside("APs stand at", network.ap_position_m[:, 2], "m", _MAST_M, _GROUND, "about 10")
        yield from _outside("UEs stand at", network.ue_position_m[:, 2], "m", _UE_M, _GROUND, "1 to 2.5")
    if network.num_targets and "urban" in (s.target_path_loss, s.target_line_of_sight):
        assert network.target_position_m is not None
        placed = network.target_position_m[:, 2] if known.targets else s.target_height_m
        limits = _DRONE_M if s.target_path_loss == "urban" else (0, _DRONE_M[1])
        yield from _outside("targets fly at", np.array(target_heights_m or placed), "m", limits, _AIR, "22.5 to 300")
