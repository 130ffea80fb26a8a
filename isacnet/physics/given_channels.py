"""Users' tensors in the place of networks' own arrays."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from isacnet.physics.arrays import refuse
from isacnet.physics.checks import LAYOUT
from isacnet.physics.network import Network
from isacnet.physics.statistics import Channels
from isacnet.support.errors import InputError, suggestion

_AXES = {name: LAYOUT[name][0] for name in Channels._fields} | {"pilot_power_w": "K"}


def _own(network: Network, name: str) -> np.ndarray:
    values = np.asarray(getattr(network, name))
    return np.full(network.num_ues, values) if name == "pilot_power_w" else values


def _checked(name: str, given: Any, shape: list[int]) -> Tensor:
    values = torch.as_tensor(given)
    if list(values.shape) != shape:
        axes = ", ".join(f"{axis}={size}" for axis, size in zip("B" + _AXES[name], shape, strict=True))
        raise InputError(f"{name} has shape {list(values.shape)}, but must be [{axes}]")
    refuse(name, ~values.isfinite().numpy(force=True), "is not a finite number")
    if LAYOUT[name][1] is complex:
        return values
    if values.is_complex():
        raise InputError(f"{name} must be real")
    if name == "pilot_power_w":
        refuse(name, (values <= 0).numpy(force=True), "must be above zero")
    refuse(name, (values < 0).numpy(force=True), "is negative")
    return values


def channels_of(
    networks: Sequence[Network], given: Mapping[str, Any], device: torch.device | str | None
) -> list[Channels]:
    """Each network's arrays, but for those that are `given` with a first axis B. By default on the device of those."""
    sizes = dict(zip("KMLN", networks[0].shape, strict=True))
    tensors = {}
    for name, values in given.items():
        if name not in _AXES:
            raise InputError(f"unknown keyword '{name}'; {suggestion(name, _AXES)}")
        tensors[name] = _checked(name, values, [len(networks), *(sizes[axis] for axis in _AXES[name])])
    device = device or next(iter(tensors.values())).device

    def one(row: int, name: str) -> Any:
        if name not in tensors and getattr(networks[row], name) is None:
            return None
        values = tensors[name][row] if name in tensors else torch.tensor(_own(networks[row], name))
        return values.to(device, torch.complex128 if LAYOUT[name][1] is complex else torch.float64)

    return [Channels(*(one(row, name) for name in Channels._fields)) for row in range(len(networks))]
