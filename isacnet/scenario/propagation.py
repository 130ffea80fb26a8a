"""Path loss: urban micro of 3GPP TR 36.814 on the ground, free space to targets."""

import numpy as np
from numpy.typing import ArrayLike

from isacnet.config import Scenario
from isacnet.physics.network import Network
from isacnet.physics.radar import wavelength_m

_LAW = ("nlos_slope_db", "nlos_intercept_db", "min_distance_m")


def stored_law(scenario: Scenario) -> np.ndarray | None:
    """A network's `nlos_law`, by which its clutter follows its config. The default goes without saying."""
    law = [getattr(scenario, name) for name in _LAW]
    return None if law == [Scenario.model_fields[name].default for name in _LAW] else np.array(law)


def radio_of(network: Network) -> Scenario:
    """The settings of propagation that a network remembers."""
    law = {} if network.nlos_law is None else dict(zip(_LAW, network.nlos_law.tolist(), strict=True))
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


def ue_gain(
    distance_m: np.ndarray,
    ue_height_m: np.ndarray,
    ap_height_m: np.ndarray,
    scenario: Scenario,
    shadowing: np.random.Generator,
    sight: np.random.Generator,
) -> np.ndarray:
    """Large-scale gains [K, M] with shadowing."""
    shadow = shadowing.standard_normal(distance_m.shape)
    loss = nlos_loss_db(distance_m, scenario) + scenario.nlos_shadowing_db * shadow
    if scenario.ue_line_of_sight:
        clear = los_loss_db(distance_m, ue_height_m[:, None], ap_height_m, scenario.carrier_hz)
        in_sight = sight.random(distance_m.shape) < los_probability(distance_m)
        loss = np.where(in_sight, clear + scenario.los_shadowing_db * shadow, loss)
    return 10 ** (-loss / 10)
