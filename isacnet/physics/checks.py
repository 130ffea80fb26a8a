"""What makes a set of arrays a network."""

from numbers import Real
from typing import Any, get_args

import numpy as np

from isacnet.config.base import MIN_RATE_RANGE_BPS, PRIORITY_RANGE, WANTED_RANGE_BPS
from isacnet.config.precoders import named_precoder
from isacnet.config.schema import HIGHEST_NULLING, TargetPathLoss, check_downlink_share
from isacnet.physics.arrays import refuse, typed
from isacnet.physics.draws import factor
from isacnet.physics.pairs import LazyPairs, pieces
from isacnet.support import limits
from isacnet.support.errors import InputError, suggestion

# Axes and element type of each array. A digit is a literal length.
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
    "precoder": ("", str),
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
    "ap_row": ("M", int),
    "ue_row": ("K", int),
    "target_row": ("L", int),
    "map_origin_deg": ("2", float),
    "nlos_law": ("3", float),
    "wrap_side_m": ("", float),
    "ue_wanted_rate_bps": ("K", float),
    "ue_priority": ("K", float),
    "gain_error_db": ("", float),
    "believed_gain_ratio": ("KM", float),
    "downlink_share": ("", float),
    "target_path_loss": ("", str),
    "ue_min_rate_bps": ("K", float),
    "ue_direct_path": ("KMN", complex),
    "beam_nulling": ("", float),
}
_POSITIVE = """
    noise_w pilot_power_w pilot_length carrier_hz bandwidth_hz coherence_samples cells_per_region wrap_side_m
    believed_gain_ratio downlink_share
""".split()
# NaN stands for the value of the goal.
DEMAND_RANGES = {"wanted_rate_bps": WANTED_RANGE_BPS, "priority": PRIORITY_RANGE, "min_rate_bps": MIN_RATE_RANGE_BPS}
_NON_NEGATIVE = ("pilot_index", "target_gain", "ap_power_w", "pointing_error_rad", "region_size_m")
# Wide enough for statistics that were stored in single precision.
_TOLERANCE = 1e-5
_DOUBLE_ROUNDING = 1e-13
# Products of gains and powers must stay inside single precision, which the GNN runs in.
WEAKEST_SNR, _STRONGEST_SNR = 1e-12, 1e18
# Real noise is far weaker. Covariances over the noise in W or mW come with a noise_w of 1 or 0.001.
_LEAST_SCALED_NOISE_W = 1e-4
_LARGEST_GAIN_ERROR_DB = 30
# Few real paths lose less, even at one metre.
SUSPICIOUS_GAIN_DB = -40


def check_demand(name: str, values: np.ndarray) -> None:
    """Refuse wanted rates, least rates or priorities that are out of range."""
    low, high = DEMAND_RANGES[name.removeprefix("ue_")]
    refuse(name, (values < low) | (values > high), f"must be from {low:g} to {high:g}")


def checked_gain_error(given: Any) -> float:
    """The stated error of the gains in dB, as a number."""
    if isinstance(given, bool) or not isinstance(given, Real) or not 0 <= float(given) <= _LARGEST_GAIN_ERROR_DB:
        raise InputError(f"gain_error_db must be a number from 0 to {_LARGEST_GAIN_ERROR_DB}, not {given!r}")
    return float(given)


def _shaped(given: dict[str, Any]) -> dict[str, Any]:
    sizes = {"2": 2, "3": 3}
    out = {}
    for name, (axes, kind) in LAYOUT.items():
        if name not in given:
            continue
        array = given[name]
        is_demand = name.removeprefix("ue_") in DEMAND_RANGES
        array = array if isinstance(array, LazyPairs) else typed(name, array, kind, finite=not is_demand).copy()
        if is_demand:
            check_demand(name, np.asarray(array))
        if len(array.shape) != len(axes) or any(
            sizes.setdefault(axis, size) != size for axis, size in zip(axes, array.shape, strict=True)
        ):
            wanted = ", ".join(f"{a}={sizes[a]}" if a in sizes and not a.isdigit() else a for a in axes)
            raise InputError(
                f"{name} has shape {list(array.shape)}, but must be {f'[{wanted}]' if axes else 'a scalar'}"
            )
        out[name] = array if axes else np.asarray(array).item()
    if min(sizes["K"], sizes["M"], sizes["N"]) == 0:
        raise InputError("ue_covariance is empty: a network needs at least one UE, one AP and one antenna")
    limits.check_network_size(sizes["K"], sizes["M"], sizes["L"], sizes["N"])
    return out


def _mend_covariances(name: str, matrices: np.ndarray) -> None:
    """Refuse matrices that are no covariances, and take out of the others the negative eigenvalues that rounding left.

    Times a strong SNR those would outweigh the noise.
    """
    for rows in pieces(len(matrices), matrices[:1].size):
        part = matrices[rows]
        scale = _TOLERANCE * np.abs(part).max(axis=(2, 3))
        refuse(name, np.abs(part - part.conj().swapaxes(2, 3)).max(axis=(2, 3)) > scale, "is not Hermitian", rows.start)
        hermitian = (part + part.conj().swapaxes(2, 3)) / 2
        lowest = np.linalg.eigvalsh(hermitian)[..., 0]
        refuse(name, lowest < -scale, "is not positive semidefinite", rows.start)
        if (rounded := lowest < -scale * (_DOUBLE_ROUNDING / _TOLERANCE)).any():
            root = factor(hermitian[rounded])
            part[rounded] = root @ root.conj().mT


def _mend_scattering(covariance: np.ndarray, direct: np.ndarray) -> None:
    """The same for what the direct paths leave of the whole covariances."""
    for rows in pieces(len(covariance), covariance[:1].size):
        part = covariance[rows]
        of_direct = direct[rows, ..., None] * direct[rows, ..., None, :].conj()
        scale = np.abs(part).max(axis=(2, 3))
        lowest = np.linalg.eigvalsh(part - of_direct)[..., 0]
        cause = "has more power than ue_covariance holds in its direction; that must be the whole E[h hᴴ]"
        refuse("ue_direct_path", lowest < -_TOLERANCE * scale, cause, rows.start)
        if (rounded := lowest < -_DOUBLE_ROUNDING * scale).any():
            root = factor((part - of_direct)[rounded])
            part[rounded] = root @ root.conj().mT + of_direct[rounded]


def _trace(matrices: np.ndarray) -> np.ndarray:
    return np.einsum("...ii", matrices).real


def check_reach(snr: np.ndarray, served: np.ndarray) -> None:
    """Some UE needs a serving AP with a channel and a budget. `snr` is at full power, over all pairs or some."""
    if snr.max(initial=0) > _STRONGEST_SNR:
        raise InputError("gain × budget / noise is above 180 dB; check the units of the gains and of noise_w")
    if served.max(initial=0) < WEAKEST_SNR:
        cause = "no serving AP has both a usable gain and a budget" if served.size else "no transmit AP has a link"
        raise InputError(f"no AP reaches any UE: {cause}")


def typical_best_gain_db(gain: np.ndarray) -> float:
    """The median of the UEs' strongest gains or of the APs', whichever is lower."""
    if not (gain > 0).any():
        return -np.inf
    return 10 * np.log10(min(np.median(best[best > 0]) for best in (gain.max(axis=0), gain.max(axis=1))))


def looks_divided_by_noise(gain: np.ndarray, noise_w: float) -> bool:
    return typical_best_gain_db(gain) > SUSPICIOUS_GAIN_DB and noise_w < _LEAST_SCALED_NOISE_W


def _flag_gains_over_noise(gain: np.ndarray, noise_w: float) -> None:
    """Simulators often store covariances divided by the noise. That is right only beside a noise power to match."""
    if gain.max() >= 1 and noise_w < _LEAST_SCALED_NOISE_W:
        ue, ap = np.unravel_index(gain.argmax(), gain.shape)
        raise InputError(
            f"ue_covariance[{ue}, {ap}] has a gain of {gain.max():.3g}, but no path passes all its power. The "
            "covariances look as if divided by the noise power already; multiply them by it"
        )


def checked_fields(given: dict[str, Any]) -> dict[str, Any]:
    """The fields in their proper types, or an InputError that names the array and the entry."""
    precoder = given.get("precoder")
    precoder = named_precoder(precoder) if callable(precoder) else precoder
    net = _shaped(given if precoder is None else given | {"precoder": precoder})
    for name, value in net.items():
        if name in _POSITIVE:
            refuse(name, np.asarray(value) <= 0, "must be above zero")
        if name in _NON_NEGATIVE:
            refuse(name, np.asarray(value) < 0, "is negative")
    if "gain_error_db" in net:
        checked_gain_error(net["gain_error_db"])
    if net["pilot_length"] >= net["coherence_samples"]:
        raise InputError(f"pilot_length must be below coherence_samples ({net['coherence_samples']})")
    check_downlink_share(net.get("downlink_share"), net["pilot_length"], net["coherence_samples"])
    pilots = len(np.unique(net["pilot_index"]))
    if pilots > net["pilot_length"]:
        raise InputError(f"pilot_index names {pilots} pilots, but pilot_length is only {net['pilot_length']}")
    if "precoder" in net:
        # A user's own keeps its code.
        net["precoder"] = named_precoder(precoder if isinstance(precoder, str) else net["precoder"])
    if (law := net.get("target_path_loss", "urban")) not in get_args(TargetPathLoss):
        raise InputError(f"unknown target_path_loss '{law}'; {suggestion(law, get_args(TargetPathLoss))}")
    if not 0 <= net.get("beam_nulling", 0) <= HIGHEST_NULLING:
        raise InputError(f"beam_nulling must be from 0 to {HIGHEST_NULLING:g}")
    if ("region_size_m" in net) != ("cells_per_region" in net):
        raise InputError("region_size_m and cells_per_region go together")

    receives = net["listens"].any(axis=0)
    for name in ("serves", "illuminates"):
        refuse(name, net[name] & receives, "is set for an AP that listens; a receive AP sends nothing")
    refuse("listens", ~net["listens"].any(axis=1), "is all false: every target needs a receive AP")
    if not isinstance(net["target_steering"], LazyPairs):
        off = np.abs((np.abs(net["target_steering"]) ** 2).mean(axis=2) - 1) > 3e-3
        refuse("target_steering", off, "must have a mean squared modulus of 1; its gain belongs in target_gain")
    if not isinstance(net["beam_covariance"], LazyPairs):
        _mend_covariances("beam_covariance", net["beam_covariance"])
        off = np.abs(_trace(net["beam_covariance"]) - 1) > 1e-3
        refuse("beam_covariance", off & net["illuminates"], "must have trace 1")
    if not isinstance(net["ue_covariance"], LazyPairs):
        _mend_covariances("ue_covariance", net["ue_covariance"])
        if "ue_direct_path" in net:
            _mend_scattering(net["ue_covariance"], np.asarray(net["ue_direct_path"]))
        gain = _trace(net["ue_covariance"]) / net["ue_covariance"].shape[-1]
        snr = gain * net["ue_covariance"].shape[-1] * net["ap_power_w"] / net["noise_w"]
        check_reach(snr, snr[net["serves"]])
        _flag_gains_over_noise(gain, net["noise_w"])
    return net
