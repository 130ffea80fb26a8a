"""From channel statistics that were made elsewhere to a network, by the rules of the simulated ones."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from isacnet.config import Scenario, validated
from isacnet.config.precoders import loaded_precoder
from isacnet.physics.arrays import refuse, typed
from isacnet.physics.checks import LAYOUT, looks_divided_by_noise, typical_best_gain_db
from isacnet.physics.network import Network
from isacnet.scenario import association
from isacnet.support import limits
from isacnet.support.errors import InputError, suggestion
from isacnet.support.warning import warn

# The keywords that are settings of a scenario, and take its defaults.
_SETTINGS = (
    "num_antennas", "aps_per_ue", "transmitters_per_target", "receivers_per_target", "pilot_length", "pilot_power_w",
    "coherence_samples", "carrier_hz", "bandwidth_hz", "precoder", "downlink_share",
)  # fmt: skip


def _shaped(name: str, value: ArrayLike, kind: type, shape: tuple[int | None, ...]) -> np.ndarray:
    array = typed(name, value, kind)
    if array.ndim != len(shape) or any(
        size not in (None, found) for size, found in zip(shape, array.shape, strict=True)
    ):
        wanted = ", ".join("L" if size is None else str(size) for size in shape)
        raise InputError(f"{name} has shape {list(array.shape)}, but must be [{wanted}]")
    return array


def _covariances(channels: ArrayLike, num_antennas: int) -> np.ndarray:
    given = typed("channels", channels, complex)
    if given.ndim == 4 and given.shape[2] == given.shape[3] and given.size:
        return given
    if given.ndim != 2 or not given.size:
        raise InputError(f"channels has shape {list(given.shape)}; give covariances [K, M, N, N] or gains [K, M]")
    gain = typed("the gain matrix", given, float)
    refuse("the gain matrix", gain < 0, "is negative; give linear power gains, not decibels")
    limits.check("bytes of channel statistics", 16 * gain.size * num_antennas**2, limits.ARRAY_BYTES)
    return gain[..., None, None] * np.eye(num_antennas)


def from_channels(ue_covariance: ArrayLike, ap_power_w: ArrayLike, noise_w: float, **more: Any) -> Network:
    """A network from covariances [K, M, N, N] with path loss, or from linear gains [K, M] with uncorrelated fading.

    Each UE gets its strongest APs and a pilot, as in `simulate`. `ap_power_w` is one budget or [M]. Further keywords:

    - `num_antennas` (for gains), `aps_per_ue`, `pilot_length`, `pilot_power_w`, `precoder`, `transmitters_per_target`,
      `receivers_per_target`, `coherence_samples`, `downlink_share`, `carrier_hz` and `bandwidth_hz`, with the paper's
      defaults.
    - `target_gain` [L, M] and `target_steering` [L, M, N], for targets. Their strongest APs listen and light them.
    - `ue_direct_path` [K, M, N], for Rician links. The covariances stay the whole E[h hᴴ].
    - Any other field of `Network`, such as positions and names. Roles and pilots that are given are kept.
    """
    for name in more.keys() - LAYOUT.keys() - set(_SETTINGS):
        raise InputError(f"unknown keyword '{name}'; {suggestion(name, dict.fromkeys([*_SETTINGS, *LAYOUT]))}")
    more |= {"precoder": loaded_precoder(more["precoder"])} if "precoder" in more else {}
    s = validated(Scenario, {name: more[name] for name in _SETTINGS if name in more})
    covariance = _covariances(ue_covariance, s.num_antennas)
    _, m, _, n = covariance.shape
    if more.get("num_antennas", n) != n:
        raise InputError(f"num_antennas is {s.num_antennas}, but the covariances are {n} × {n}")
    power = typed("ap_power_w", ap_power_w, float)
    power = _shaped("ap_power_w", power if power.ndim else np.full(m, power), float, (m,))
    if ("target_gain" in more) != ("target_steering" in more):
        raise InputError("targets need both target_gain [L, M] and target_steering [L, M, N]")
    if "beam_covariance" not in more and np.any(more.get("pointing_error_rad")):
        message = "pointing_error_rad moves no beam, since beams follow beam_covariance; give that with the error in it"
        warn(message, stacklevel=2)

    target_gain = _shaped("target_gain", more.get("target_gain", np.zeros((0, m))), float, (None, m))
    count, gain = len(target_gain), np.einsum("kmii->km", covariance).real / n
    steering = _shaped("target_steering", more.get("target_steering", np.ones((0, m, n))), complex, (count, m, n))
    if "listens" in more:
        listens = _shaped("listens", more["listens"], bool, (count, m))
    else:
        listens = association.strongest(target_gain, np.ones(m, bool), s.receivers_per_target)
        # A target that no AP sees still needs a listener: one that listens anyway, or that the UEs would miss least.
        spare = listens.any(axis=0).argmax() if listens.any() else gain.max(axis=0).argmin()
        listens[~listens.any(axis=1), spare] = True
    transmits = association.transmitting(listens, power > 0)
    chosen = {
        "ue_covariance": covariance,
        "pilot_index": association.assign_pilots(gain, transmits, s.pilot_length),
        "serves": association.strongest(gain, transmits, s.aps_per_ue),
        "target_gain": target_gain,
        "target_steering": steering,
        "beam_covariance": steering[..., None] * steering.conj()[..., None, :] / n,
        "illuminates": association.strongest(target_gain, transmits, s.transmitters_per_target),
        "listens": listens,
        "ap_power_w": power,
        "noise_w": noise_w,
    }
    settings = {name: getattr(s, name) for name in _SETTINGS if name in LAYOUT}
    network = Network(**chosen | {name: value for name, value in more.items() if name in LAYOUT} | settings)
    if looks_divided_by_noise(gain, network.noise_w):
        warn(
            f"the strongest gains are about {typical_best_gain_db(gain):.0f} dB, more than real paths have; if they "
            "are divided by the noise power, multiply them by it",
            stacklevel=2,
        )
    return network
