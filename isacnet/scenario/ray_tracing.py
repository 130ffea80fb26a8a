"""From a Sionna RT scene to a network. It needs the extra `isacnet[sionna]`."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.constants import Boltzmann

from isacnet.config import Scenario, validated
from isacnet.physics.network import Network
from isacnet.scenario.channels import from_channels
from isacnet.support.errors import InputError, suggestion
from isacnet.support.progress import progress
from isacnet.support.warning import warn

# Tracing one transmitter at a time bounds the memory, and gives progress to show.
_SOLVER = {"max_depth": 5, "samples_per_src": 400_000, "seed": 0}
_UNSET_HZ, _UNSET_KELVIN = 1e6, 293


def _path_solver() -> Any:
    try:
        from sionna.rt import PathSolver
    except ImportError as error:
        raise InputError(
            f"Sionna RT cannot be loaded ({error}); install isacnet with the `sionna` extra, and on a CPU also LLVM 19"
        ) from None
    return PathSolver()


def _traced(scene: Any, options: dict[str, Any], label: str) -> list[np.ndarray]:
    """For each transmitter, the coefficients of its paths, [receivers, ports, antennas, paths]."""
    solver, transmitters, found = _path_solver(), list(scene.transmitters.values()), []
    try:
        for transmitter in transmitters:
            scene.remove(transmitter.name)
        with progress(label, len(transmitters)) as advance:
            for transmitter in transmitters:
                scene.add(transmitter)
                real, imaginary = (np.array(part, float) for part in solver(scene, **options).a)
                found.append((real + 1j * imaginary)[:, :, 0])
                scene.remove(transmitter.name)
                advance()
    finally:
        for transmitter in transmitters:
            if transmitter.name in scene.transmitters:
                scene.remove(transmitter.name)
        scene.add(transmitters)
    return found


def _vectors(devices: Sequence[Any], name: str) -> np.ndarray:
    return np.array([np.array(getattr(device, name), float).ravel() for device in devices]).reshape(-1, 3)


def _number(value: Any) -> float:
    return float(np.array(value, float).item())


def _radio(scene: Any, given: dict[str, Any], noise_figure_db: float) -> dict[str, float]:
    """The bandwidth and the noise. What is still at Sionna's defaults was not chosen, and gives way to ours."""
    if noise_figure_db and "noise_w" in given:
        raise InputError("noise_w is the whole noise; give it or noise_figure_db, not both")
    bandwidth, kelvin = _number(scene.bandwidth), _number(scene.temperature)
    chosen = {"bandwidth_hz": given.get("bandwidth_hz", bandwidth), "noise_figure_db": noise_figure_db}
    if bandwidth == _UNSET_HZ and "bandwidth_hz" not in given:
        del chosen["bandwidth_hz"]
        message = "the scene's bandwidth is Sionna's default, so 20 MHz is taken; set it, or pass bandwidth_hz"
        warn(message, stacklevel=3)
    if (bandwidth, kelvin) != (_UNSET_HZ, _UNSET_KELVIN) and "noise_w" not in given:
        chosen["noise_dbm_per_hz"] = 30 + 10 * math.log10(max(Boltzmann * kelvin, 1e-300))
    s = validated(Scenario, chosen)
    return {"bandwidth_hz": s.bandwidth_hz, "noise_w": s.noise_w}


def _target_links(scene: Any, is_target: np.ndarray) -> dict[str, np.ndarray]:
    """From the direct paths to an isotropic probe, which is vertical unless the APs are clearly horizontal."""
    from sionna.rt import PlanarArray

    phones, scene.rx_array = scene.rx_array, PlanarArray(num_rows=1, num_cols=1, pattern="iso", polarization="VH")
    try:
        paths = _traced(scene, {"max_depth": 0}, "Tracing targets")
    finally:
        scene.rx_array = phones
    ports = np.stack([a[is_target].sum(axis=3) for a in paths], axis=2)
    vertical, horizontal = (abs(ports) ** 2).sum(axis=(2, 3)).T
    direct = ports[np.arange(len(ports)), (horizontal > 2 * vertical).astype(int)]
    gain = (abs(direct) ** 2).mean(axis=2, keepdims=True)
    turned = direct * np.exp(-1j * np.angle(direct[..., :1]))
    steering = np.divide(turned, np.sqrt(gain), out=np.ones_like(direct), where=gain > 0)
    return {"target_gain": gain[..., 0], "target_steering": steering}


def from_sionna(
    scene: Any,
    targets: Sequence[str] = (),
    *,
    solver: dict[str, Any] | None = None,
    noise_figure_db: float = 0.0,
    ue_fading: str = "rayleigh",
    **more: Any,
) -> Network:
    """A network from a Sionna RT scene: its transmitters are the APs, and its receivers the UEs and the `targets`.

    A UE's covariance is Σ a aᴴ over its paths. A target has its direct paths only. `solver` holds further arguments of
    Sionna's `PathSolver`. Other keywords are those of `from_channels`; by default the budgets are the transmitters'
    powers, and the noise is thermal at the scene's temperature and bandwidth, plus `noise_figure_db`. With
    `ue_fading="rician"`, a UE's line of sight becomes its `ue_direct_path`, and only its other paths fade.
    """
    if not (hasattr(scene, "transmitters") and scene.transmitters and scene.tx_array and scene.rx_array):
        raise InputError("expected a Sionna RT scene with transmitters, a tx_array and an rx_array")
    if scene.rx_array.num_ant != 1:
        raise InputError(f"UEs have one antenna, but the scene's rx_array has {scene.rx_array.num_ant}")
    for name in set(targets) - scene.receivers.keys():
        raise InputError(f"the scene has no receiver '{name}'; {suggestion(name, scene.receivers)}")
    aps, receivers = list(scene.transmitters.values()), list(scene.receivers.values())
    is_target = np.array([receiver.name in targets for receiver in receivers], bool)
    if is_target.all():
        raise InputError("the scene needs at least one receiver that is not a target")

    validated(Scenario, {"ue_fading": ue_fading})
    radio, options = _radio(scene, more, noise_figure_db), _SOLVER | (solver or {})
    if not options.pop("synthetic_array", True):
        message = "synthetic_array=False has no effect: a covariance needs the same paths at all antennas"
        warn(message, stacklevel=2)
    paths = _traced(scene, options, "Tracing")
    covariance = np.stack([a[~is_target, 0] @ a[~is_target, 0].conj().mT for a in paths], axis=1)
    positions, names = _vectors(receivers, "position"), np.array([receiver.name for receiver in receivers])
    fields: dict[str, Any] = {
        "ap_power_w": [_number(ap.power) for ap in aps],
        "carrier_hz": _number(scene.frequency),
        "ap_position_m": _vectors(aps, "position"),
        "ap_azimuth_rad": _vectors(aps, "orientation")[:, 0],
        "ue_position_m": positions[~is_target],
        "target_position_m": positions[is_target],
        "ap_name": [ap.name for ap in aps],
        "ue_name": names[~is_target],
    }
    if ue_fading == "rician" and options.get("los", True):
        direct = _traced(scene, {"max_depth": 0}, "Tracing lines of sight")
        fields["ue_direct_path"] = np.stack([a[~is_target, 0].sum(axis=2) for a in direct], axis=1)
    if is_target.any():
        fields |= _target_links(scene, is_target) | {"target_name": names[is_target]}
    return from_channels(covariance, **radio | fields | more)
