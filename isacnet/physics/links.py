"""Running the compiled statistics on a network: a few APs at a time, so that it may have any size."""

from collections.abc import Sequence
from functools import partial
from operator import attrgetter
from typing import Any

import numpy as np

from isacnet.compiled import at_once
from isacnet.compiled.arrays import Coefficients, plain
from isacnet.compiled.statistics import Radio, Roles, Statistics
from isacnet.physics.checks import WEAKEST_SNR
from isacnet.physics.network import Network, Outside
from isacnet.physics.pairs import pieces
from isacnet.physics.precoders.moments import Sampling
from isacnet.physics.precoders.registry import quick_way
from isacnet.physics.radar import radar_factor
from isacnet.support import limits, sizes

CONSTANTS = ("radar_factor", "bps_per_nat", "blocks_per_s", "gain_error_db")
_NO_DOUBLE, _NO_SINGLE = ((np.zeros((0, 0), kind), np.zeros((0, 0, 0), kind)) for kind in (float, np.float32))
_arrays_of = attrgetter(*at_once.FIELDS)
_ALONE = Outside()
_NO_STRAY_GAIN = np.zeros((0, 0))


def demand_of(network: Network) -> np.ndarray:
    """[2, K] the wanted rates and the priorities that it states, or NaN."""
    stated = np.empty((2, network.num_ues))
    stated[0] = np.nan if network.ue_wanted_rate_bps is None else network.ue_wanted_rate_bps
    stated[1] = np.nan if network.ue_priority is None else network.ue_priority
    return stated


def constants_of(network: Network) -> tuple[float, float, float, float]:
    """The values of a network's `CONSTANTS`."""
    # True gains have no error, whatever is believed beside them.
    error_db = (network.gain_error_db or 0) if network.believed_gain_ratio is None else 0
    return (
        float(radar_factor(network.carrier_hz)),
        float(network.bps_per_nat),
        float(network.blocks_per_s),
        float(error_db),
    )


def is_held_under_mr(network: Network) -> bool:
    """Whether one compiled call can take it whole: it is small, holds its statistics, and has them in closed form."""
    arrays: Any = network.ue_covariance, network.target_steering, network.beam_covariance
    k, m, targets, n = network.shape
    is_small = (k + targets) * m * n * n <= sizes.HELD_STATISTICS and k + targets <= sizes.NODES_IN_ONE_CALL
    is_held = type(arrays[0]) is type(arrays[1]) is type(arrays[2]) is np.ndarray
    return is_held and network.precoder == "mr" and not network.outside and is_small and bool(quick_way(network))


def held_arrays(network: Network) -> tuple[np.ndarray, ...]:
    """Such a network as that call takes it."""
    weakest_w = WEAKEST_SNR * network.noise_w / network.num_antennas
    numbers = network.noise_w, network.pilot_power_w, network.pilot_length, weakest_w, *constants_of(network)
    return *_arrays_of(network), demand_of(network), np.array(numbers)


def _large(gain: np.ndarray, contamination: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The four fields for these two, in either precision."""
    return (gain, contamination, *_NO_SINGLE) if gain.itemsize == 8 else (*_NO_DOUBLE, gain, contamination)


def stacked(each: Sequence[Coefficients], name: str) -> np.ndarray:
    """A field of `LinkCoefficients`. One large array is not copied."""
    own_name = f"single_{name}" if name in ("gain", "contamination") and len(each[0].single_gain) else name
    values = [getattr(own, own_name) for own in each]
    joined = np.asarray(values[0])[None] if len(values) == 1 else np.array(values)
    return joined[:, None, None] if name in CONSTANTS else joined[:, None] if name == "echo_gain" else joined


def unstacked(arrays: dict[str, np.ndarray], row: int) -> Coefficients:
    """One network of such fields."""
    large = np.float32 if arrays["gain"].itemsize == 4 else float
    return Coefficients(
        plain(arrays["ap"][row], np.int64),
        plain(arrays["budget_w"][row]),
        plain(arrays["path_gain"][row]),
        plain(arrays["signal"][row]),
        plain(arrays["beam_snr"][row]),
        *_large(plain(arrays["gain"][row], large), plain(arrays["contamination"][row], large)),
        plain(arrays["victim"][row], np.int64),
        plain(arrays["echo_gain"][row, 0]),
        plain(arrays["echo_coupling"][row]),
        plain(arrays["ap_power_w"][row]),
        plain(arrays["demand"][row]),
        plain(arrays["split"][row]),
        *(arrays[name].item(row) for name in CONSTANTS),
    )


def _at(pairs: Any, aps: np.ndarray, gain: Any) -> np.ndarray:
    """Covariances or responses at some APs. Those of line arrays that are not held come as lags, with their `gain`."""
    if getattr(pairs, "lags", None):
        return pairs.lags(*pairs.of_nodes, *(own[aps] for own in pairs.of_aps), gain[:, aps])
    return np.asarray(pairs[:, slice(None) if len(aps) == pairs.shape[1] else aps], complex)


def _groups_of_aps(network: Network, roles: Roles) -> list[np.ndarray]:
    """A small network is one piece. Of others, only the APs that send are taken."""
    k, m, targets, n = network.shape
    entries = 2 * (k + targets + 4 * roles.links // m) * n * n
    if m * entries <= sizes.PIECE:
        return [np.arange(m)]
    active = np.flatnonzero(np.diff(roles.first_link))
    return [active[part] for part in pieces(len(active), entries)]


def _of_network(network: Network, roles: Roles, sampling: Sampling, single: bool) -> Statistics:
    outside = network.outside or _ALONE
    radio = Radio(
        target_gain=network.target_gain,
        beams=network.beam_covariance[roles.masks[1]],
        stray_gain=_NO_STRAY_GAIN if outside.pilot_gain is None else outside.pilot_gain,
        ue_noise_w=np.zeros(network.num_ues) + (network.noise_w + outside.at_ues_w),
        noise_w=network.noise_w,
        pilot_power_w=network.pilot_power_w,
        pilot_length=network.pilot_length,
    )
    statistics = Statistics(roles, radio, single, network.ap_power_w, demand_of(network), constants_of(network))
    quick = quick_way(network)
    assert quick
    for aps in _groups_of_aps(network, roles):
        covariance = _at(network.ue_covariance, aps, getattr(network.ue_covariance, "scale", None))
        steering = _at(network.target_steering, aps, network.target_gain)
        statistics.add(aps, covariance, steering, partial(quick.compiled, sampling))
    statistics.finish(network.listens)
    return statistics


def precoder_covariance(network: Network, sampling: Sampling) -> np.ndarray:
    """[links, N, N] W of the data links, among all links by AP and then by node."""
    roles = Roles.of(network.serves, network.illuminates, network.pilot_index)
    return np.concatenate(_of_network(network, roles, sampling, single=True).sent)


def link_statistics(
    networks: Sequence[Network], sampling: Sampling, single: bool
) -> list[tuple[Coefficients, np.ndarray | None]]:
    """The coefficients of networks of one shape, padded alike, each with its `precoder_covariance` if at hand."""
    if len(networks) == 1 and not single and is_held_under_mr(networks[0]):
        return [(at_once.coefficients(held_arrays(networks[0])), None)]
    all_roles = [Roles.of(own.serves, own.illuminates, own.pilot_index) for own in networks]
    k, _, targets, _ = networks[0].shape
    nodes = k + targets
    slots = max([roles.slots for roles in all_roles])
    peers = max([roles.peers for roles in all_roles])
    single |= slots * (nodes * nodes + 2 * peers * k) > sizes.DOUBLE_PRECISION_COEFFICIENTS
    limits.check_coefficients(k, targets, slots, peers)
    padded = [roles._replace(slots=slots, peers=peers) for roles in all_roles]
    made = [_of_network(network, roles, sampling, single) for network, roles in zip(networks, padded, strict=True)]
    return [(own.coefficients, np.concatenate(own.sent)) for own in made]
