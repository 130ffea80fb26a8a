"""The network file, .npz or .mat. docs/files.md describes it."""

from contextlib import suppress
from dataclasses import MISSING, fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from isacnet.config.precoders import LOCAL
from isacnet.formats.writers import write_arrays
from isacnet.physics.arrays import typed
from isacnet.physics.checks import LAYOUT
from isacnet.physics.network import Network
from isacnet.readers.arrays import array_names, read_arrays
from isacnet.support import limits
from isacnet.support.errors import InputError, check_version, located
from isacnet.support.storage import PathLike

FORMAT_VERSION = 6
# A file has the lowest version that holds its arrays. A release that would ignore one of them then refuses it.
_SINCE = {"precoder": 2, "ue_wanted_rate_bps": 3, "ue_priority": 3, "wrap_side_m": 4}
_SINCE |= dict.fromkeys(("gain_error_db", "believed_gain_ratio", "downlink_share", "target_path_loss"), 5)

_SINCE |= dict.fromkeys(("ue_min_rate_bps", "ue_direct_path", "beam_nulling"), 6)
_REQUIRED = [field.name for field in fields(Network) if field.default is MISSING]
_TARGET_ARRAYS = [name for name in _REQUIRED if LAYOUT[name][0].startswith("L")]


def _restored(array: np.ndarray, axes: str) -> np.ndarray:
    """Undo what MATLAB does to shapes: it has no scalars or vectors, and drops trailing axes of length 1."""
    if not axes:
        return array.reshape(()) if array.size == 1 else array
    if len(axes) == 1:
        return array.ravel() if array.size == max(array.shape, default=1) else array
    return array.reshape(array.shape + (1,) * (len(axes) - array.ndim)) if array.ndim >= 2 else array


def load_network(path: PathLike) -> Network:
    """Read and check a network file."""
    with located(path):
        stored = read_arrays(Path(path), [*LAYOUT, "format_version"])
        version = typed("format_version", stored.pop("format_version", 1), int)
        check_version(version.item() if version.size == 1 else version.tolist(), FORMAT_VERSION)
        arrays: dict[str, Any] = {
            name: _restored(array, LAYOUT[name][0]) for name, array in stored.items() if array.size and name in LAYOUT
        }
        if "ue_covariance" in arrays and arrays["ue_covariance"].ndim == 4 and not arrays.keys() & _TARGET_ARRAYS:
            sizes = dict(zip("KMN", arrays["ue_covariance"].shape, strict=False)) | {"L": 0, "3": 3}
            for name in [*_TARGET_ARRAYS, "target_position_m"] if "ap_position_m" in arrays else _TARGET_ARRAYS:
                arrays.setdefault(name, np.zeros([sizes[axis] for axis in LAYOUT[name][0]]))
        if missing := [name for name in _REQUIRED if name not in arrays]:
            hint = "; it holds none of a network's arrays (save a MATLAB struct with -struct)" if not stored else ""
            raise InputError(f"the array {missing[0]} is missing or empty{hint}")
        network = Network(**arrays)
    if network.pilot_index.max() >= network.pilot_length:
        # Numbers from 1, as in MATLAB. Only their equality matters.
        network = replace(network, check=False, pilot_index=np.unique(network.pilot_index, return_inverse=True)[1])
    return network


def check_storable(network: Network) -> None:
    k, m, targets, n = network.shape
    limits.check(
        "bytes of a network file", 16 * (k + targets) * m * (n * n + n), limits.ARRAY_BYTES, "keep it as positions"
    )


def network_arrays(network: Network) -> dict[str, Any]:
    check_storable(network)
    arrays = network.whole().stored_fields()
    versions = [1 if network.precoder in LOCAL else 6, *(_SINCE.get(name, 1) for name in arrays)]
    return {"format_version": max(versions)} | arrays


def save_network(network: Network, path: PathLike) -> None:
    """Write a network file, .npz or .mat by the ending."""
    write_arrays(Path(path), network_arrays(network))


def check_replaceable(path: Path) -> None:
    """A saved network may take the place of an earlier one, and of nothing else."""
    if path.is_file() and path.stat().st_size and path.suffix.lower() in (".npz", ".mat"):
        with suppress(InputError):
            if "ue_covariance" in (names := array_names(path)) and names <= {*LAYOUT, "format_version"}:
                return
        raise InputError(f"{path}: holds something other than a network; choose another name, or pass --overwrite")


def network_files(paths: list[Path]) -> list[Path]:
    """The given files, with each folder replaced by the network files in it."""
    files = []
    for path in paths:
        inside = sorted(p for p in path.iterdir() if p.suffix.lower() in (".npz", ".mat")) if path.is_dir() else [path]
        if not inside:
            raise InputError(f"{path}: the folder holds no .npz or .mat file")
        files += inside
    return files
