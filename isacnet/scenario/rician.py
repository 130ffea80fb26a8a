"""Direct paths on the UEs' links in sight. Each takes a part of its link's gain, which stays as it was."""

from functools import partial
from typing import Any

import numpy as np
from scipy import special

from isacnet.config import Scenario
from isacnet.physics.pairs import LazyPairs
from isacnet.scenario import arrays, propagation
from isacnet.scenario.distances import offset_m
from isacnet.scenario.statistics import Aps

# The Rician factor of 3GPP TR 38.901 for urban-micro links in sight.
_FACTOR_DB, _DEVIATION_DB = 9.0, 5.0


class _Law:
    """For any pairs, from the UEs' positions and numbers, the APs' positions, azimuths and numbers, and the gains."""

    def __init__(self, s: Scenario, sight: int | np.ndarray, key: int) -> None:
        self._s = s
        self._sight = sight
        self._key = key

    def _parts(self, *pairs: np.ndarray) -> tuple[np.ndarray, np.ndarray, tuple[np.ndarray, np.ndarray]]:
        """The direct paths, the gains that they leave to the scattering, and the directions."""
        ue_m, ues, ap_m, facing, aps, gain = pairs
        s, sight = self._s, self._sight
        chance = propagation.pair_uniform(sight, ues, aps) if isinstance(sight, int) else sight[ues, aps]
        factor_db = _FACTOR_DB + _DEVIATION_DB * special.ndtri(propagation.pair_uniform(self._key, ues, aps))
        part = propagation.is_in_sight(s, ue_m, ap_m, chance) / (1 + 10 ** (-factor_db / 10))
        direction = arrays.direction(offset_m(ue_m, ap_m, s.wrap_side_m), facing)
        direct = np.sqrt(part * gain)[..., None] * arrays.response(*direction, s.num_antennas)
        return direct, (1 - part) * gain, direction

    def direct_path(self, *pairs: np.ndarray) -> np.ndarray:
        return self._parts(*pairs)[0]

    def covariance(self, *pairs: np.ndarray) -> np.ndarray:
        direct, left, direction = self._parts(*pairs)
        scattered = arrays.local_scattering(*direction, self._s.angular_spread_deg, self._s.num_antennas, left)
        return scattered + direct[..., None] * direct[..., None, :].conj()


def rician_channels(
    s: Scenario, ue_m: np.ndarray, aps: Aps, gain: Any, sight: int | np.ndarray, key: int
) -> dict[str, LazyPairs]:
    """A network's two fields. `sight` has the numbers [K, M] that decided the lines of sight, or is their key."""
    law, n = _Law(s, sight, key), s.num_antennas
    over = partial(LazyPairs, of_nodes=(ue_m, np.arange(len(ue_m))), of_aps=(*aps, np.arange(len(aps[0]))), scale=gain)
    return {"ue_covariance": over(law.covariance, entry=(n, n)), "ue_direct_path": over(law.direct_path, entry=(n,))}
