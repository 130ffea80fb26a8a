"""One network's coefficients from its channels, a few APs at a time, so that it may have any size."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from isacnet.kernels import local_mmse, statistics
from isacnet.kernels.coefficients import blank_coefficients
from isacnet.kernels.compiling import plain, read_only
from isacnet.kernels.packed import Packed, pack, places
from isacnet.kernels.statistics import Piece
from isacnet.support import limits, sizes

# Of draws that the kernel for local MMSE works on at once.
_BLOCK = 128


class Roles(NamedTuple):
    """A network's links, counted."""

    masks: tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]
    """`serves`, `illuminates`, `pilot_index`, and the UEs in the order of their pilots."""
    first_link: np.ndarray
    """[M + 1] of each AP."""
    links: int
    slots: int
    """The most links of one node."""
    peers: int
    """The most pilot-mates of one UE."""

    @classmethod
    def of(cls, serves: np.ndarray, illuminates: np.ndarray, pilot_index: np.ndarray) -> "Roles":
        """Count the links of a network with these roles."""
        pilots = read_only(pilot_index, np.int64)
        masks = read_only(serves, bool), read_only(illuminates, bool), pilots, pilots.argsort(kind="stable")
        first_link = np.zeros(serves.shape[1] + 1, np.int64)
        return cls(masks, first_link, *statistics.count_links(*masks, first_link))


class Radio(NamedTuple):
    """What the statistics need of a network beside its covariances and responses."""

    target_gain: np.ndarray
    """[L, M]"""
    beams: np.ndarray
    """[sensing links, N, N] their covariances."""
    stray_gain: np.ndarray
    """[pilots, M] of the UEs outside a tile, or empty."""
    ue_noise_w: np.ndarray
    """[K] with the interference from outside a tile."""
    noise_w: float
    pilot_power_w: float
    pilot_length: float


class Statistics:
    """Fills `coefficients`: call `add` for each group of APs, and then `finish`."""

    def __init__(
        self,
        roles: Roles,
        radio: Radio,
        single: bool,
        ap_power_w: np.ndarray,
        demand: np.ndarray,
        constants: tuple[float, ...],
    ) -> None:
        sizes_ = roles.slots, roles.peers, len(radio.target_gain)
        c = blank_coefficients(*sizes_, single, read_only(ap_power_w), read_only(demand), constants)
        self.coefficients = c
        self._roles = roles
        self._radio = radio
        self._target_gain = read_only(radio.target_gain)
        self._layout = statistics.lay_out(c, *roles.masks, roles.first_link)
        self._strongest = 0.0
        self.sent = [np.zeros((0, *radio.beams.shape[1:]), complex)]
        """W of the data links so far, by AP and then by node, unless the arrays are too large for the closed form."""

    def _packed(self, aps: np.ndarray, covariance: np.ndarray, steering: np.ndarray, n: int) -> list[Packed]:
        """C and g a aᴴ. Those that come as lags are never written out."""
        given = covariance, steering
        counts = len(self._radio.ue_noise_w), len(self._target_gain)
        packed = [
            Packed(np.empty((len(aps), n * n, count)) if np.iscomplexobj(own) else own, places(n, np.isrealobj(own)))
            for own, count in zip(given, counts, strict=True)
        ]
        whole = [
            read_only(own if np.iscomplexobj(own) else np.empty(nothing), complex)
            for own, nothing in zip(given, [(0, 0, n, n), (0, 0, n)], strict=True)
        ]
        pack(whole[0], whole[1], self._target_gain, aps, packed[0].values, packed[1].values)
        return packed

    def add(
        self, aps: np.ndarray, covariance: np.ndarray, steering: np.ndarray, precode: Callable[["Statistics"], None]
    ) -> None:
        """The links of A consecutive transmitters, from complex C [K, A, N, N] and a [L, A, N].

        Either may be the real lags [A, 2N − 1, nodes] of line arrays. `precode` replaces the moments of MR.
        """
        c, radio, first_link = self.coefficients, self._radio, self._roles.first_link
        n = radio.beams.shape[1]
        links = first_link.item(aps.item(-1) + 1) - first_link.item(aps.item(0))
        fixed = plain(radio.beams, complex), self._roles.masks[2], plain(radio.stray_gain), plain(radio.ue_noise_w)
        work = np.zeros((links, n, n), complex), np.empty(n * n), np.empty(n * n, complex)
        channels = *self._packed(aps, covariance, steering, n), self._target_gain
        self._piece = Piece._make((aps, *channels, *fixed, *map(float, radio[4:]), *work))
        statistics.maximum_ratio(c, self._layout, self._piece, np.zeros((4, n, n, 2, links)))
        precode(self)
        if n <= limits.CLOSED_FORM_ANTENNAS:
            self.sent.append(self._piece.sent)
        total = np.empty((2, c.ap.shape[1]))
        self._strongest = statistics.traces(c, self._layout, self._piece, total, self._strongest)

    def precode_by_local_mmse(self, white: Callable[[int, int], np.ndarray], draws: int) -> None:
        """For `add`. `white(size, block)` gives the draws as [blocks, size, 2, block]."""
        piece = self._piece
        n = piece.sent.shape[1]
        for column, ap in enumerate(piece.aps.tolist()):
            served = np.flatnonzero(self._roles.masks[0][:, ap])
            if not len(served):
                continue
            pilots = np.unique(piece.pilot_index[served])
            heard = np.flatnonzero((piece.pilot_index[:, None] == pilots).any(axis=1))
            links = len(served)
            block = min(max(sizes.PIECE // (links * (n * n + len(heard))), 4), _BLOCK)
            at = local_mmse.AtAp(
                column=column,
                heard=heard,
                pilot=pilots.searchsorted(piece.pilot_index[heard]),
                own=heard.searchsorted(served),
                is_known=np.zeros(len(heard), bool),
                shaping=np.zeros((n, n, 2, len(heard))),
                gamma=np.zeros((n, n, 2, len(heard))),
                regulariser=np.zeros((n, n), complex),
                estimates=np.zeros((len(heard), n, 2, block)),
                system=np.zeros((n, n, 2, block)),
                precoders=np.zeros((links, n, 2, block)),
                received=np.zeros((2, block)),
                covariance=np.zeros((links, n, n, 2, block)),
                sums=np.zeros((links, len(heard), 3, block)),
            )
            local_mmse.moments(self.coefficients, self._layout, piece, at, white(len(pilots) * n, block), int(draws))

    def finish(self, listens: np.ndarray) -> None:
        """Add the paths from the targets to their listeners [L, M]."""
        c = self.coefficients
        snr_factor = self._strongest * c.radar_factor * self._radio.beams.shape[1] / self._radio.noise_w
        statistics.echo_paths(c, self._target_gain, read_only(listens, bool), float(snr_factor))
