"""From a Sionna RT scene to a network. It needs the extra `isacnet[sionna]`."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from isacnet.config import Scenario
from isacnet.errors import InputError, suggestion
from isacnet.physics.network import Network
from isacnet.progress import progress
from isacnet.scenario.channels import from_channels

# Tracing one transmitter at a time bounds the memory, and gives progress to show.
_SOLVER = {"max_depth": 5, "samples_per_src": 400_000, "seed": 0}


def _path_solver() -> Any:
    try:
        from sionna.rt import PathSolver
    except ImportError as error:
        raise InputError(
            f"Sionna RT cannot be loaded ({error}); install isacnet with the `sionna` extra, and on a CPU also LLVM 19"
        ) from None
    return PathSolver()


def _traced(scene: Any, options: dict[str, Any], label: str) -> list[np.ndarray]:
    """For each transmitter, the coefficients of its paths, [receivers, antennas, paths]."""
    solver, transmitters, found = _path_solver(), list(scene.transmitters.values()), []
    try:
        for transmitter in transmitters:
            scene.remove(transmitter.name)
        with progress(label, len(transmitters)) as advance:
            for transmitter in transmitters:
                scene.add(transmitter)
                real, imaginary = (np.array(part, float) for part in solver(scene, **options).a)
                found.append((real + 1j * imaginary)[:, 0, 0])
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


def from_sionna(
    scene: Any, targets: Sequence[str] = (), *, solver: dict[str, Any] | None = None, **more: Any
) -> Network:
    """A network from a Sionna RT scene: its transmitters are the APs, and its receivers the UEs and the `targets`.

    A UE's covariance is Σ a aᴴ over its paths. A target has its direct paths only. `solver` holds further arguments of
    Sionna's `PathSolver`. Other keywords are those of `from_channels`; by default the budgets are the transmitters'
    powers, and the noise is thermal over `bandwidth_hz`.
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

    paths = _traced(scene, _SOLVER | (solver or {}), "Tracing")
    covariance = np.stack([a[~is_target] @ a[~is_target].conj().mT for a in paths], axis=1)
    positions, names = _vectors(receivers, "position"), np.array([receiver.name for receiver in receivers])
    defaults = Scenario()
    fields: dict[str, Any] = {
        "ap_power_w": [np.array(ap.power, float).item() for ap in aps],
        "noise_w": 10 ** ((defaults.noise_dbm_per_hz - 30) / 10) * more.get("bandwidth_hz", defaults.bandwidth_hz),
        "carrier_hz": np.array(scene.frequency, float).item(),
        "ap_position_m": _vectors(aps, "position"),
        "ap_azimuth_rad": _vectors(aps, "orientation")[:, 0],
        "ue_position_m": positions[~is_target],
        "target_position_m": positions[is_target],
        "ap_name": [ap.name for ap in aps],
        "ue_name": names[~is_target],
    }
    if is_target.any():
        direct = np.stack(
            [a[is_target].sum(axis=2) for a in _traced(scene, {"max_depth": 0}, "Tracing targets")], axis=1
        )
        steering = np.exp(1j * np.angle(direct * direct[..., :1].conj()))
        fields |= {
            "target_gain": (abs(direct) ** 2).mean(axis=2),
            "target_steering": steering,
            "target_name": names[is_target],
        }
    return from_channels(covariance, **fields | more)
