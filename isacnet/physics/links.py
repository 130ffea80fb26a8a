"""Running the compiled statistics on a network: a few APs at a time, so that it may have any size."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from isacnet.kernels import statistics
from isacnet.kernels.coefficients import Coefficients
from isacnet.kernels.compiling import plain, records
from isacnet.kernels.packed import Packed, pack, places
from isacnet.kernels.statistics import Layout, Piece
from isacnet.physics.network import Network, Outside
from isacnet.physics.pairs import pieces
from isacnet.physics.precoders.moments import Sampling
from isacnet.physics.precoders.registry import precoder_of
from isacnet.physics.radar import radar_factor
from isacnet.support import limits, sizes

CONSTANTS = ("radar_factor", "bps_per_nat", "blocks_per_s", "gain_error_db")
_NO_DOUBLE, _NO_SINGLE = ((np.zeros((0, 0), kind), np.zeros((0, 0, 0), kind)) for kind in (float, np.float32))
_ALONE = Outside()
_NO_STRAY_GAIN = np.zeros((0, 0))


class Roles(NamedTuple):
    """A network's links, counted."""

    masks: tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]
    """`serves`, `illuminates`, `pilot_index`, and the UEs in the order of their pilots."""
    first_link: np.ndarray
    links: int
    slots: int
    peers: int

    @classmethod
    def of(cls, network: Network) -> "Roles":
        pilot_index = plain(network.pilot_index, np.int64)
        by_pilot = pilot_index.argsort(kind="stable")
        masks = plain(network.serves, bool), plain(network.illuminates, bool), pilot_index, by_pilot
        first_link = np.zeros(network.num_aps + 1, np.int64)
        return cls(masks, first_link, *statistics.count_links(*masks, first_link))


def demand_of(network: Network) -> np.ndarray:
    """[2, K] the wanted rates and the priorities that it states, or NaN."""
    stated = np.empty((2, network.num_ues))
    stated[0] = np.nan if network.ue_wanted_rate_bps is None else network.ue_wanted_rate_bps
    stated[1] = np.nan if network.ue_priority is None else network.ue_priority
    return stated


def constants_of(network: Network) -> tuple[float, float, float, float]:
    """The `CONSTANTS`."""
    error_db = network.gain_error_db or 0
    return (
        float(radar_factor(network.carrier_hz)),
        float(network.bps_per_nat),
        float(network.blocks_per_s),
        float(error_db),
    )


def _large(gain: np.ndarray, contamination: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The four fields for these two, in either precision."""
    return (gain, contamination, *_NO_SINGLE) if gain.itemsize == 8 else (*_NO_DOUBLE, gain, contamination)


def without_targets(c: Coefficients) -> Coefficients:
    """The UEs' links alone."""
    slots, nodes = c.ap.shape
    k = c.victim.shape[1]
    by_link = {name: getattr(c, name)[:, :k].copy() for name in ("ap", "budget_w", "path_gain", "signal", "beam_snr")}
    large = "gain" if len(c.gain) else "single_gain"
    by_link[large] = getattr(c, large).reshape(slots, nodes, nodes)[:, :k, :k].copy().reshape(-1, k)
    return c._replace(**by_link, echo_gain=np.zeros(0), echo_coupling=np.zeros((0, 0)))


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
        *(arrays[name].item(row) for name in CONSTANTS),
    )


def _lags(pairs: Any, aps: np.ndarray, gain: np.ndarray) -> Packed:
    values = pairs.lags(*pairs.of_nodes, *(own[aps] for own in pairs.of_aps), gain)
    return Packed(values, places(pairs.entry[0], True))


def _packed(network: Network, aps: np.ndarray, target_gain: np.ndarray) -> tuple[Packed, Packed]:
    """C and g a aᴴ at some APs. Those of line arrays that are not held are never written out."""
    k, m, targets, n = network.shape
    columns = slice(None) if len(aps) == m else aps
    covariance: Any = network.ue_covariance
    steering: Any = network.target_steering
    if getattr(covariance, "lags", None):
        of_ues = _lags(covariance, aps, covariance.scale[:, aps])
        covariance = np.empty((0, 0, n, n), complex)
    else:
        of_ues = Packed(np.empty((len(aps), n * n, k)), places(n, False))
        covariance = plain(covariance[:, columns], complex)
    if getattr(steering, "lags", None):
        of_targets = _lags(steering, aps, target_gain[:, aps])
        steering = np.empty((0, 0, n), complex)
    else:
        of_targets = Packed(np.empty((len(aps), n * n, targets)), places(n, False))
        steering = plain(steering[:, columns], complex)
    pack(covariance, steering, target_gain, aps, of_ues.values, of_targets.values)
    return of_ues, of_targets


def _groups_of_aps(network: Network, roles: Roles) -> list[np.ndarray]:
    """A small network is one piece. Of others, only the APs that send are taken."""
    k, m, targets, n = network.shape
    entries = 2 * (k + targets + 4 * roles.links // m) * n * n
    if m * entries <= sizes.PIECE:
        return [np.arange(m)]
    active = np.flatnonzero(np.diff(roles.first_link))
    return [active[part] for part in pieces(len(active), entries)]


def _fill(network: Network, roles: Roles, c: Coefficients, sampling: Sampling) -> None:
    """The zeros of `c` that depend on the channels."""
    nodes = c.ap.shape[1]
    k = c.victim.shape[1]
    n = network.num_antennas
    layout = Layout(records(roles.links, statistics.PLACE), roles.first_link, np.empty(k, np.int64))
    statistics.lay_out(c.ap, c.victim, layout, *roles.masks, roles.first_link.copy())

    outside = network.outside or _ALONE
    target_gain = plain(network.target_gain)
    ue_noise_w = np.empty(k)
    ue_noise_w[:] = network.noise_w + outside.at_ues_w
    common = (
        target_gain,
        plain(network.beam_covariance[roles.masks[1]], complex),
        roles.masks[2],
        _NO_STRAY_GAIN if outside.pilot_gain is None else plain(outside.pilot_gain),
        ue_noise_w,
        float(network.noise_w),
        float(network.pilot_power_w),
        float(network.pilot_length),
    )
    replace_moments = precoder_of(network).compiled
    work = np.empty(n * n), np.empty(n * n, complex)
    strongest = 0.0
    for aps in _groups_of_aps(network, roles):
        links = roles.first_link.item(aps.item(-1) + 1) - roles.first_link.item(aps.item(0))
        sent = np.zeros((links, n, n), complex)
        piece = Piece._make((aps, *_packed(network, aps, target_gain), *common, sent, *work))
        statistics.maximum_ratio(c, layout, piece, np.zeros((4, n, n, 2, links)))
        if replace_moments:
            replace_moments(network, c, layout, piece, sampling)
        strongest = statistics.traces(c, layout, piece, np.empty((2, nodes)), strongest)
    snr_factor = strongest * c.radar_factor * n / network.noise_w
    statistics.echo_paths(c, target_gain, plain(network.listens, bool), float(snr_factor))


def link_statistics(networks: Sequence[Network], sampling: Sampling, single: bool) -> list[Coefficients]:
    """Of networks of one shape, padded alike."""
    all_roles = list(map(Roles.of, networks))
    k, _, targets, _ = networks[0].shape
    nodes = k + targets
    slots = max([roles.slots for roles in all_roles])
    peers = max([roles.peers for roles in all_roles])
    single |= slots * (nodes * nodes + 2 * peers * k) > sizes.DOUBLE_PRECISION_COEFFICIENTS
    limits.check_coefficients(k, targets, slots, peers)
    stored = np.float32 if single else float
    by_link = slots, nodes
    each = []
    for network, roles in zip(networks, all_roles, strict=True):
        c = Coefficients(
            np.zeros(by_link, np.int64),
            np.zeros(by_link),
            np.zeros(by_link),
            np.zeros(by_link),
            np.zeros(by_link),
            *_large(np.zeros((slots * nodes, nodes), stored), np.zeros((slots, 2 * peers, k), stored)),
            np.zeros((2 * peers, k), np.int64),
            np.zeros(targets),
            np.zeros((targets, targets)),
            np.array(network.ap_power_w, float),
            demand_of(network),
            *constants_of(network),
        )
        _fill(network, roles, c, sampling)
        each.append(c)
    return each
