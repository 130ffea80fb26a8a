"""Path loss: urban micro of 3GPP TR 36.814 on the ground; free space or TR 36.777 to the targets that are in sight."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from isacnet.config import Scenario
from isacnet.physics.network import Network
from isacnet.physics.radar import wavelength_m
from isacnet.scenario.distances import apart_m

_NEPER_PER_DB = np.log(10) / 10
_LAW = ("nlos_slope_db", "nlos_intercept_db", "min_distance_m")


def stored_law(scenario: Scenario) -> np.ndarray | None:
    """A network's `nlos_law`, by which its clutter follows its config. The default goes without saying."""
    law = [getattr(scenario, name) for name in _LAW]
    return None if law == [Scenario.model_fields[name].default for name in _LAW] else np.array(law)


def radio_of(network: Network) -> Scenario:
    """The settings of propagation that a network remembers."""
    law: dict[str, Any] = {}
    if network.nlos_law is not None:
        law |= zip(_LAW, network.nlos_law.tolist(), strict=True)
    if network.target_path_loss:
        law |= {"target_path_loss": network.target_path_loss}
    if network.wrap_side_m:
        law |= {"wrap_around": True, "area_km2": (network.wrap_side_m / 1000) ** 2}
    return Scenario.model_construct(carrier_hz=network.carrier_hz, **law)


def nlos_loss_db(distance_m: ArrayLike, scenario: Scenario) -> np.ndarray:
    frequency = 26 * np.log10(scenario.carrier_hz / 1e9)
    return scenario.nlos_slope_db * np.log10(distance_m) + scenario.nlos_intercept_db + frequency


def los_loss_db(
    distance_m: ArrayLike, first_height_m: ArrayLike, second_height_m: ArrayLike, carrier_hz: float
) -> np.ndarray:
    """Two slopes that meet at the breakpoint distance. Effective heights are 1 m lower, and at least 0.1 m."""
    heights = np.maximum(np.subtract(first_height_m, 1), 0.1) * np.maximum(np.subtract(second_height_m, 1), 0.1)
    distance, frequency = np.log10(distance_m), np.log10(carrier_hz / 1e9)
    near = 22 * distance + 28 + 20 * frequency
    far = 40 * distance + 7.8 - 18 * np.log10(heights) + 2 * frequency
    return np.where(np.less(distance_m, 4 * heights / wavelength_m(carrier_hz)), near, far)


def los_probability(distance_m: np.ndarray) -> np.ndarray:
    decay = np.exp(-distance_m / 36)
    return np.minimum(18 / distance_m, 1) * (1 - decay) + decay


def free_space_gain(distance_m: np.ndarray, carrier_hz: float) -> np.ndarray:
    return (wavelength_m(carrier_hz) / (4 * np.pi * distance_m)) ** 2


def gain_in_sight(s: Scenario, distance_m: np.ndarray, height_m: np.ndarray) -> np.ndarray:
    """To a target. The urban law is that of TR 36.777, Table B-2, which never loses less than free space."""
    distance_m = distance_m.clip(s.min_distance_m)
    free = free_space_gain(distance_m, s.carrier_hz)
    if s.target_path_loss == "free-space":
        return free
    slope_db = 22.25 - 0.5 * np.log10(np.clip(height_m, 1, None))
    loss_db = 30.9 + slope_db * np.log10(distance_m) + 20 * np.log10(s.carrier_hz / 1e9)
    return np.minimum(free, 10 ** (-loss_db / 10))


def drone_los_probability(ground_m: np.ndarray, height_m: np.ndarray) -> np.ndarray:
    """Urban micro of TR 36.777. It is stated up to 300 m, and that value holds above; under 22.5 m the ground's law."""
    level, ground_m = np.log10(np.clip(height_m, 22.5, 300)), ground_m.clip(1e-9)
    clear = np.minimum(np.maximum(294.05 * level - 432.94, 18) / ground_m, 1)
    aloft = clear + np.exp(-ground_m / (233.98 * level - 0.95)) * (1 - clear)
    return np.where(height_m < 22.5, los_probability(ground_m), aloft)


def _distance_m(s: Scenario, node_m: np.ndarray, ap_m: np.ndarray) -> np.ndarray:
    return apart_m(node_m, ap_m, s.wrap_side_m).clip(s.min_distance_m)


def target_gain(s: Scenario, target_m: np.ndarray, ap_m: np.ndarray, sight: np.ndarray | None = None) -> np.ndarray:
    """Where paths can be blocked, from a uniform `sight` for each pair; without that, on average."""
    gain = gain_in_sight(s, apart_m(target_m, ap_m, s.wrap_side_m), target_m[..., 2])
    if s.target_line_of_sight == "always":
        return gain
    clear = drone_los_probability(apart_m(target_m, ap_m, s.wrap_side_m, axes=2), target_m[..., 2])
    return gain * (clear if sight is None else sight < clear)


def is_in_sight(s: Scenario, ue_m: np.ndarray, ap_m: np.ndarray, sight: np.ndarray) -> np.ndarray:
    """From a uniform `sight` for each pair."""
    return sight < los_probability(_distance_m(s, ue_m, ap_m))


def ue_gain(
    s: Scenario, ue_m: np.ndarray, ap_m: np.ndarray, shadow: np.ndarray, sight: np.ndarray | None
) -> np.ndarray:
    """Large-scale gains, from a standard normal `shadow` for each pair and, with lines of sight, a uniform `sight`."""
    distance = _distance_m(s, ue_m, ap_m)
    loss = nlos_loss_db(distance, s) + s.nlos_shadowing_db * shadow
    if sight is not None:
        clear = los_loss_db(distance, ue_m[..., 2], ap_m[..., 2], s.carrier_hz)
        loss = np.where(sight < los_probability(distance), clear + s.los_shadowing_db * shadow, loss)
    return 10 ** (-loss / 10)


def mean_ue_gain(s: Scenario, ue_m: np.ndarray, ap_m: np.ndarray) -> np.ndarray:
    def mean(loss_db: np.ndarray, deviation_db: float) -> np.ndarray:
        return np.exp((deviation_db * _NEPER_PER_DB) ** 2 / 2 - loss_db * _NEPER_PER_DB)

    distance = _distance_m(s, ue_m, ap_m)
    blocked = mean(nlos_loss_db(distance, s), s.nlos_shadowing_db)
    if not s.ue_line_of_sight:
        return blocked
    clear = mean(los_loss_db(distance, ue_m[..., 2], ap_m[..., 2], s.carrier_hz), s.los_shadowing_db)
    return blocked + los_probability(distance) * (clear - blocked)


def pair_uniform(key: int, nodes: np.ndarray, aps: np.ndarray) -> np.ndarray:
    """A number in (0, 1) for each pair, whichever others are asked for: SplitMix64 at the pair's place."""
    with np.errstate(over="ignore"):
        x = ((nodes.astype(np.uint64) << 32) + aps.astype(np.uint64)) * np.uint64(0x9E3779B97F4A7C15) + np.uint64(key)
        x = (x ^ (x >> 30)) * np.uint64(0xBF58476D1CE4E5B9)
        x = (x ^ (x >> 27)) * np.uint64(0x94D049BB133111EB)
    return (((x ^ (x >> 31)) >> 12).astype(np.int64) + 0.5) / 2**52


def ue_gain_by_pair(
    s: Scenario, keys: list[int], ue_m: np.ndarray, ues: np.ndarray, ap_m: np.ndarray, aps: np.ndarray
) -> np.ndarray:
    """`ue_gain` with each pair's own `pair_uniform` numbers, by the kernel."""
    from isacnet.compiled import propagation as compiled

    shape = np.broadcast_shapes(ues.shape, aps.shape)
    if not (ues.ndim == 2 and ues.shape[1] == 1 and len(shape) == 2):
        ue_m, ap_m = (np.broadcast_to(at, (*shape, 3)).reshape(-1, 1, 3) for at in (ue_m, ap_m))
        ues, aps = (np.broadcast_to(numbers, shape).reshape(-1, 1) for numbers in (ues, aps))
    aps = np.atleast_2d(aps)
    settings = s.wrap_side_m or 0, s.min_distance_m, s.nlos_slope_db, nlos_loss_db(1, s)
    radio = s.nlos_shadowing_db, s.los_shadowing_db, s.carrier_hz / 1e9, wavelength_m(s.carrier_hz)
    of_ues, of_aps = (ue_m[:, 0], ues[:, 0]), (ap_m.reshape(*aps.shape, 3), aps)
    return compiled.ue_gain_by_pair(
        tuple(map(float, settings + radio)), s.ue_line_of_sight, keys, of_ues, of_aps
    ).reshape(shape)


def gain_error_by_pair(deviation_db: float, key: int, ues: np.ndarray, aps: np.ndarray) -> np.ndarray:
    """The believed gain over the true one."""
    return 10 ** (deviation_db * special.ndtri(pair_uniform(key, ues, aps)) / 10)


def target_gain_by_pair(
    s: Scenario, key: int, target_m: np.ndarray, targets: np.ndarray, ap_m: np.ndarray, aps: np.ndarray
) -> np.ndarray:
    return target_gain(
        s, target_m, ap_m, None if s.target_line_of_sight == "always" else pair_uniform(key, targets, aps)
    )
