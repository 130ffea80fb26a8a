"""What disturbs each listener: the clutter of the transmitters around it, and the echoes of the targets."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import j0

from isacnet.config import Detection
from isacnet.echoes.clutter import arriving_covariance, clutter_gain, leaving_covariance
from isacnet.echoes.line_arrays import line_azimuths
from isacnet.echoes.links import SentLinks
from isacnet.physics.draws import factor
from isacnet.physics.network import Network, Outside
from isacnet.physics.radar import radar_factor
from isacnet.scenario.association import strongest
from isacnet.scenario.propagation import radio_of

# Around a listener, the transmitters whose clutter is told apart, and the targets whose echoes are.
_NEAR_TRANSMITTERS, _LOUDEST_TARGETS = 32, 12


def echo_factor(network: Network, settings: Detection) -> float:
    """An echo's gain over the product of its two paths' gains, per m² and divided by the noise."""
    return (radar_factor(network.carrier_hz) if settings.echo_gain == "radar-equation" else 1) / network.noise_w


def aligned_gain(num_antennas: int) -> float:
    """A line array's mean gain between two random directions on the ground, which crowd at its ends."""
    lags = np.arange(1, num_antennas)
    return 1 + 2 * (1 - lags / num_antennas) @ j0(np.pi * lags) ** 2


class Surroundings:
    """Of R listeners. A *route* leads from a transmitter to a listener; its clutter is G = A Z Qᴴ, with Z white.

    All is divided by the noise. `wanted` [R, M] marks the transmitters whose echoes are looked for.
    """

    def __init__(
        self, network: Network, settings: Detection, links: SentLinks, listeners: np.ndarray, wanted: np.ndarray
    ) -> None:
        self.network = network
        self.settings = settings
        self.links = links
        self.listeners = listeners
        n = network.num_antennas
        gain = self._clutter_gain()

        # The routes: of the loudest transmitters, and of all that send a stream which is looked at
        listener, ap = wanted.nonzero()
        known = wanted | strongest(gain, links.at_ap[:, 0] < len(links.node), _NEAR_TRANSMITTERS)
        known[listener[:, None, None], links.ap[links.stream[links.at_ap[ap]]]] = True
        self.route_listener, self.route_ap = known.nonzero()
        self.route = (known.cumsum() - 1).reshape(known.shape)
        """[R, M] the number of each route that is known."""
        ends = self.route_ap, listeners[self.route_listener]
        if settings.clutter_factor:
            self.leaving = factor(leaving_covariance(network, *ends, settings))
            self.arriving = factor(arriving_covariance(network, *ends, settings))
        else:
            self.leaving = self.arriving = np.zeros((len(self.route_ap), n, n), complex)
        self.far_gain = gain * ~known * (aligned_gain(n) if line_azimuths(network) is not None else 1)
        """[R, M] per watt of the other transmitters, whose clutter counts as noise."""

        # The echoes
        self.echo_scale = echo_factor(network, settings) * 10 ** (settings.rcs_dbsm / 10)
        self.steering = np.asarray(network.target_steering)
        heard = network.target_gain[:, listeners].T
        self.loud = np.argsort(-heard, axis=1, kind="stable")[:, :_LOUDEST_TARGETS]
        """[R, ·] the targets whose echoes are told apart."""
        is_scan = network.region_size_m is not None
        amplitude = np.sqrt(self.echo_scale * np.take_along_axis(heard, self.loud, 1) * (not is_scan))
        response = amplitude[..., None] * self.steering[self.loud, listeners[:, None]]
        self.echoes = response[..., :, None] * response[..., None, :].conj()
        """[R, loud, N, N] per watt that reaches each."""
        self.illumination = self._illumination()
        """[E + 1, L] per watt of each link."""

    def _clutter_gain(self) -> np.ndarray:
        network = self.network
        if not self.settings.clutter_factor:
            return np.zeros((len(self.listeners), network.num_aps))
        assert network.ap_position_m is not None
        at_m = network.ap_position_m
        return clutter_gain(radio_of(network), self.settings, at_m[self.listeners, None], at_m) / network.noise_w

    def _illumination(self) -> np.ndarray:
        links = self.links
        steering = self.steering.swapaxes(0, 1)
        outer = (steering.conj()[..., :, None] * steering[..., None, :]).reshape(*steering.shape[:2], -1)
        sent = links.covariance[links.at_ap].reshape(*links.at_ap.shape, -1)
        illumination = np.zeros((len(links.ap), self.network.num_targets))
        illumination[links.at_ap] = (sent @ outer.mT).real.clip(0) * self.network.target_gain.T[:, None]
        return illumination

    @property
    def outside_noise(self) -> np.ndarray:
        """[R] what the rest of a city adds to the noise of a tile's listeners."""
        network = self.network
        outside = network.outside or Outside()
        clutter = aligned_gain(network.num_antennas) * bool(self.settings.clutter_factor) * outside.clutter_w
        total = clutter / network.noise_w + self.echo_scale * outside.echoes_w
        return np.broadcast_to(total, network.num_aps)[self.listeners]

    @cached_property
    def launched(self) -> np.ndarray:
        """[routes, most, N] per watt of each link of a route's AP, what it sends along each column of Q."""
        sent = self.links.covariance[self.links.at_ap[self.route_ap]]
        return (self.leaving.conj()[:, None] * (sent @ self.leaving[:, None])).sum(axis=2).real.clip(0)

    def looks(self, listener: np.ndarray, ap: np.ndarray, target: np.ndarray) -> "Looks":
        """The looks that some listeners, by their index among these, get at some transmitters' streams.

        Each leaves out the echo of its own `target`, and its own transmitter's clutter.
        """
        links = self.links
        own = links.at_ap[ap]
        own = own[:, : max(1, (own < len(links.node)).sum(axis=1).max(initial=0))]
        stream = links.stream[own]
        n = self.network.num_antennas

        loud = self.loud[listener]
        illumination = (
            self.illumination[stream[..., None], loud[:, None, None]] * (loud != target[:, None])[:, None, None]
        )
        echoes = np.ascontiguousarray(self.echoes[listener]).reshape(*loud.shape, -1).view(float)
        disturbance = (
            (illumination.reshape(len(ap), -1, loud.shape[1]) @ echoes).view(complex).reshape(*stream.shape, n, n)
        )

        route = self.route[listener[:, None, None], links.ap[stream[..., 1:]]]
        launched = self._launched_by_link[listener[:, None, None], stream[..., 1:]]
        disturbance[:, :, 1:] += launched[..., None, None] * self._arriving_covariance[route]
        return Looks(stream, links.covariance[own], disturbance)

    @cached_property
    def _launched_by_link(self) -> np.ndarray:
        """[R, E + 1] tr(Q Qᴴ W) on each link's route, if that is known."""
        launched = np.zeros((len(self.listeners), len(self.links.ap)))
        launched[self.route_listener[:, None], self.links.at_ap[self.route_ap]] = self.launched.sum(axis=2)
        return launched

    @cached_property
    def _arriving_covariance(self) -> np.ndarray:
        return self.arriving @ self.arriving.conj().mT


class Looks(NamedTuple):
    """Each stream of a transmitter is a look of its own at what that transmitter lights. P paths have J each."""

    stream: np.ndarray
    """[P, J, D] the look's link, and the others with its symbols."""
    sent: np.ndarray
    """[P, J, N, N] the look's W."""
    disturbance: np.ndarray
    """[P, J, D, N, N] per watt of those links, their other echoes and their clutter from other APs."""
