"""What makes a set of arrays a network."""

from typing import Any

import numpy as np

from isacnet import limits
from isacnet.errors import InputError
from isacnet.physics.pairs import LazyPairs, pieces

# Axes and element type of each array. "3" is a literal length.
LAYOUT: dict[str, tuple[str, type]] = {
    "ue_covariance": ("KMNN", complex),
    "pilot_index": ("K", int),
    "serves": ("KM", bool),
    "target_gain": ("LM", float),
    "target_steering": ("LMN", complex),
    "beam_covariance": ("LMNN", complex),
    "illuminates": ("LM", bool),
    "listens": ("LM", bool),
    "ap_power_w": ("M", float),
    "noise_w": ("", float),
    "pilot_power_w": ("", float),
    "pilot_length": ("", int),
    "carrier_hz": ("", float),
    "bandwidth_hz": ("", float),
    "coherence_samples": ("", int),
    "ap_position_m": ("M3", float),
    "ue_position_m": ("K3", float),
    "target_position_m": ("L3", float),
    "ap_azimuth_rad": ("M", float),
    "pointing_error_rad": ("", float),
    "region_size_m": ("3", float),
    "cells_per_region": ("3", int),
    "ap_name": ("M", str),
    "ue_name": ("K", str),
    "target_name": ("L", str),
}
_POSITIVE = [
    "noise_w",
    "pilot_power_w",
    "pilot_length",
    "carrier_hz",
    "bandwidth_hz",
    "coherence_samples",
    "cells_per_region",
]
_NON_NEGATIVE = ("pilot_index", "target_gain", "ap_power_w", "pointing_error_rad", "region_size_m")
# Wide enough for statistics that were stored in single precision.
_TOLERANCE = 1e-5
# Products of gains and powers must stay inside single precision, which the GNN runs in.
_SNR_RANGE = (1e-12, 1e18)


def refuse(name: str, bad: np.ndarray, cause: str, first_row: int = 0) -> None:
    """Raise for the first entry that `bad` marks."""
    if np.any(bad):
        index = [int(i) for i in np.unravel_index(np.argmax(bad), np.shape(bad))]
        raise InputError(f"{name}{[index[0] + first_row, *index[1:]] if index else ''} {cause}")


def typed(name: str, value: Any, kind: type) -> np.ndarray:
    """`value` as a finite array of `kind`."""
    try:
        array = np.asarray(value)
    except ValueError:
        raise InputError(f"{name} has rows of unequal length") from None
    if kind is str:
        return array.astype(str)
    if array.dtype.kind not in "biufc":
        raise InputError(f"{name} must hold numbers, not text or objects")
    refuse(name, ~np.isfinite(array), "is not a finite number")
    if kind is not complex and array.dtype.kind == "c":
        refuse(name, array.imag != 0, "must be real")
        array = array.real
    if kind is bool:
        refuse(name, (array != 0) & (array != 1), "must be 0 or 1")
    if kind is int:
        refuse(name, (array % 1 != 0) | (np.abs(array.astype(float)) > 2**53), "must be a whole number")
    return np.asarray(array, dtype=kind, order="C")


def _shaped(given: dict[str, Any]) -> dict[str, Any]:
    sizes = {"3": 3}
    out = {}
    for name, (axes, kind) in LAYOUT.items():
        if name not in given:
            continue
        array = given[name] if isinstance(given[name], LazyPairs) else typed(name, given[name], kind)
        if len(array.shape) != len(axes) or any(
            sizes.setdefault(axis, size) != size for axis, size in zip(axes, array.shape, strict=True)
        ):
            wanted = ", ".join(f"{a}={sizes[a]}" if a in sizes and a != "3" else a for a in axes)
            raise InputError(
                f"{name} has shape {list(array.shape)}, but must be {f'[{wanted}]' if axes else 'a scalar'}"
            )
        out[name] = array if axes else np.asarray(array).item()
    if min(sizes["K"], sizes["M"], sizes["N"]) == 0:
        raise InputError("ue_covariance is empty: a network needs at least one UE, one AP and one antenna")
    limits.check_network_size(sizes["K"], sizes["M"], sizes["L"], sizes["N"])
    return out


def _check_covariances(name: str, matrices: np.ndarray) -> None:
    for rows in pieces(len(matrices), matrices[:1].size):
        part = matrices[rows]
        scale = _TOLERANCE * np.abs(part).max(axis=(2, 3))
        refuse(name, np.abs(part - part.conj().swapaxes(2, 3)).max(axis=(2, 3)) > scale, "is not Hermitian", rows.start)
        refuse(name, np.linalg.eigvalsh(part)[..., 0] < -scale, "is not positive semidefinite", rows.start)


def _trace(matrices: np.ndarray) -> np.ndarray:
    return np.einsum("...ii", matrices).real


def check_reach(snr: np.ndarray, serves: np.ndarray, first_ue: int = 0) -> None:
    """Every UE needs a serving AP with a channel and a budget; `snr` [K, M] is at full power."""
    best = np.max(snr, axis=1, where=serves, initial=0)
    if (best < _SNR_RANGE[0]).any():
        ue = int(np.argmin(best))
        cause = (
            "none of its serving APs has both a usable gain and a budget"
            if serves[ue].any()
            else "no transmit AP has a link to it"
        )
        raise InputError(f"no AP reaches UE {first_ue + ue} (counting from 0): {cause}")
    if snr.max() > _SNR_RANGE[1]:
        raise InputError("gain × budget / noise is above 180 dB; check the units of the gains and of noise_w")


def checked_fields(given: dict[str, Any]) -> dict[str, Any]:
    """The fields in their proper types, or an InputError that names the array and the entry."""
    net = _shaped(given)
    for name, value in net.items():
        if name in _POSITIVE:
            refuse(name, np.asarray(value) <= 0, "must be above zero")
        if name in _NON_NEGATIVE:
            refuse(name, np.asarray(value) < 0, "is negative")
    if net["pilot_length"] >= net["coherence_samples"]:
        raise InputError(f"pilot_length must be below coherence_samples ({net['coherence_samples']})")
    pilots = len(np.unique(net["pilot_index"]))
    if pilots > net["pilot_length"]:
        raise InputError(f"pilot_index names {pilots} pilots, but pilot_length is only {net['pilot_length']}")
    if ("region_size_m" in net) != ("cells_per_region" in net):
        raise InputError("region_size_m and cells_per_region go together")

    receives = net["listens"].any(axis=0)
    for name in ("serves", "illuminates"):
        refuse(name, net[name] & receives, "is set for an AP that listens; a receive AP sends nothing")
    refuse("listens", ~net["listens"].any(axis=1), "is all false: every target needs a receive AP")
    if not isinstance(net["target_steering"], LazyPairs):
        refuse("target_steering", np.abs(np.abs(net["target_steering"]) - 1) > 1e-3, "must have modulus 1")
    if not isinstance(net["beam_covariance"], LazyPairs):
        _check_covariances("beam_covariance", net["beam_covariance"])
        off = np.abs(_trace(net["beam_covariance"]) - 1) > 1e-3
        refuse("beam_covariance", off & net["illuminates"], "must have trace 1")
    if not isinstance(net["ue_covariance"], LazyPairs):
        _check_covariances("ue_covariance", net["ue_covariance"])
        check_reach(_trace(net["ue_covariance"]) * net["ap_power_w"] / net["noise_w"], net["serves"])
    return net
