"""Monte Carlo trials of one scene, a batch at a time."""

import copy
import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, partial

import numpy as np
import torch
from torch import Tensor

from isacnet.config import Detection
from isacnet.detection.clutter import Clutter, clutter_paths
from isacnet.detection.distant_sources import DistantSources
from isacnet.detection.dwell import Dwell
from isacnet.detection.receiver import Filtered, Observation, filtered
from isacnet.detection.scene import Scene, scanning
from isacnet.detection.tails import nominal_threshold
from isacnet.detection.targets import Targets, reflections
from isacnet.detection.waveforms import Waveforms, compressed
from isacnet.detection.weighting import weighted
from isacnet.detection.whitening import Covariance
from isacnet.echoes.listeners import listeners_of
from isacnet.echoes.surroundings import echo_factor
from isacnet.physics.draws import factor, gaussian
from isacnet.physics.network import Network
from isacnet.physics.pairs import pieces
from isacnet.support import limits

Powers = tuple[np.ndarray, np.ndarray]
"""Data [K, M] and sensing [L, M]"""
# Of a dwell. A large scene has fewer, to stay within memory.
_BLOCKS = 24


@dataclass(frozen=True)
class Sums:
    """For an RCS of 1 m², after the filter, for each tested target and trial, summed over its receivers.

    The three parts are the target's echo, the other echoes, and clutter with noise.
    """

    products: np.ndarray
    """[tested, trials, 3, 3] real inner products of the parts: the statistic at any RCS follows from them."""
    expected: np.ndarray
    """[tested, trials, 3] their energies, in expectation over RCS, clutter and noise."""
    threshold: np.ndarray
    """[tested, trials] what the statistic passes at the false-alarm rate, if all that the filter leaves is white."""


def _sums(test: Filtered) -> tuple[Tensor, Tensor, Tensor]:
    """One receiver's share of the products and the energies in the `Sums`, and the mean of each row's energy."""
    powers = [(factor.real.square() + factor.imag.square()).sum((1, 2)) for factor in (test.own, test.others)]
    expected = torch.stack([*powers, test.disturbance_covariance.diagonal(dim1=1, dim2=2).real.sum(1)], 1)
    products, trials = (test.parts @ test.parts.mH).real.flatten(0, 1), test.parts.shape[1]
    used = torch.arange(test.parts.shape[3], device=products.device) < test.rank.unsqueeze(1)
    means = used if test.weight is None else test.weight
    return products, expected.repeat_interleave(trials, 0), means.double().repeat_interleave(trials, 0)


def _glints(in_time: Tensor, correlation: Tensor) -> Tensor:
    glints = in_time @ correlation
    # Fewer columns pay for the factorisation only where there are many.
    return compressed(glints.mH).mH if glints.shape[3] > 2 * glints.shape[2] else glints


class Trials:
    def __init__(
        self,
        network: Network,
        powers: Powers,
        scene: Scene,
        settings: Detection,
        device: str,
        rest: DistantSources | None = None,
        blocks: int = _BLOCKS,
    ) -> None:
        """Pass the `rest` to share it between scenes. Of a dwell, at most so many `blocks` are simulated."""
        self.network, self.scene, self.settings, self.device = network, scene, settings, device
        self.pairs = scene.pairs(listeners_of(network, settings))
        """[tested, receivers] marks who listens for whom."""
        self.waveforms = Waveforms(network, scene.transmitters, *powers)
        t, n, streams = len(scene.transmitters), network.num_antennas, self.waveforms.num_streams
        samples = min(settings.samples, streams, t * n)
        entries = samples**2 * (n * n + t) + len(scene.targets) * t * (samples * n + t + len(scene.receivers))
        entries += streams * (settings.samples + t * n)
        advice = "use glrt-local, or set detection.nearby_transmitters and detection.nearby_targets"
        limits.check("numbers in one trial", entries, limits.DETECTION_ENTRIES, advice)
        self._entries = entries
        self._most_blocks = min(blocks, limits.DETECTION_ENTRIES // entries)
        self.dwell = Dwell.of(network, settings, self._most_blocks)
        self.clutter: list[Clutter] = []
        if settings.clutter_factor:
            self.clutter = clutter_paths(network, scene.transmitters, scene.receivers, settings, device)
        self.rest: list[np.ndarray] = []
        if not scene.whole:
            rest = rest or DistantSources(network, powers, settings)
            self.rest = [rest.covariance(scene, receiver) for receiver in scene.receivers]

    def with_dwell(self, dwell_s: float | None) -> "Trials":
        """The same scene, which took long to set up, watched for another time."""
        other = copy.copy(self)
        other.settings = self.settings.model_copy(update={"dwell_s": dwell_s})
        other.dwell = Dwell.of(self.network, other.settings, self._most_blocks)
        return other

    @property
    def most_at_once(self) -> int:
        """Of dwells, within the memory."""
        return max(1, limits.DETECTION_ENTRIES // (self._entries * self.dwell.simulated))

    @property
    def draws(self) -> int:
        """The independent waveforms among the trials."""
        return math.ceil(self.settings.trials / self.dwell.trials)

    @property
    def batches(self) -> list[int]:
        """How many trials each has."""
        each = self.dwell.trials
        parts = pieces(self.draws, 2 * self._entries * self.dwell.simulated)
        return [min(each * part.stop, self.settings.trials) - each * part.start for part in parts]

    def _tensor(self, array: np.ndarray) -> Tensor:
        return torch.tensor(array, dtype=torch.complex128, device=self.device)

    def observations(self, dwells: int, rng: np.random.Generator) -> Iterator[Observation]:
        """Draw the blocks of some dwells, and yield what each receiver sees (eq. y_tilde_m_tracking)."""
        network, scene, tensor = self.network, self.scene, self._tensor
        n, count = network.num_antennas, dwells * self.dwell.simulated
        targets = Targets(network, np.append(scene.targets, self.waveforms.lit), dwells, rng, self.dwell.simulated)
        beams = self.waveforms.beams(targets, count, rng)
        symbols = tensor(gaussian(rng, count, self.settings.samples, self.waveforms.num_streams))
        sent = compressed(self.waveforms.sent(beams, compressed(symbols)).flatten(2)).unflatten(2, (-1, n))

        into, out_of = (
            targets.paths(scene.targets, aps, self.settings) for aps in (scene.transmitters, scene.receivers)
        )
        reflection = tensor(reflections(scene, into, out_of, count, rng))
        scale = np.sqrt(into.gain * echo_factor(network, self.settings))[..., None]

        def lighting(steering: np.ndarray) -> Tensor:
            return (sent.transpose(1, 2) @ tensor(steering.conj() * scale).permute(0, 2, 3, 1)).permute(0, 3, 2, 1)

        in_time = lighting(into.steering)
        believed_in_time = lighting(into.believed) if self.settings.receiver_mismatch else in_time
        correlation = tensor(into.correlation)
        glints = cache(partial(_glints, in_time, correlation))
        for index, receiver in enumerate(scene.receivers):
            disturbance, covariance = tensor(gaussian(rng, count, sent.shape[1] * n)), None
            # Drawn even without clutter, so that a sweep of the clutter factor keeps its random numbers.
            white = gaussian(rng, count, len(scene.transmitters), n, n)
            if self.clutter:
                clutter, covariance = self.clutter[index].observe(sent, tensor(white))
                disturbance = disturbance + clutter
            if self.rest:
                far = tensor(gaussian(rng, count, sent.shape[1], n) @ factor(self.rest[index]).T)
                white_in_time = (tensor(matrix)[None, None] for matrix in (np.eye(sent.shape[1]), self.rest[index]))
                covariance = (covariance or Covariance.of_noise(far)).plus(*white_in_time)
                disturbance = disturbance + far.flatten(1)
            amplitude = np.sqrt(out_of.gain[:, :, index, None])
            in_space = tensor(out_of.steering[:, :, index] * amplitude)
            believed = tensor(out_of.believed[:, :, index] * amplitude) if self.settings.receiver_mismatch else in_space
            sending = scene.transmitters != receiver
            heard = in_time if sending.all() else in_time * tensor(sending)
            yield Observation(
                heard,
                in_space,
                believed_in_time if sending.all() else believed_in_time * tensor(sending),
                believed,
                correlation,
                reflection[:, :, index],
                disturbance,
                covariance,
                glints if sending.all() else cache(partial(_glints, heard, correlation)),
            )

    def tests(self, pairs: np.ndarray, count: int, rng: np.random.Generator) -> Iterator[tuple[int, Filtered]]:
        """Draw `count` dwells, and filter them for the marked pairs of the scene's tested targets and receivers."""
        for receiver, seen in enumerate(self.observations(count, rng)):
            if tested := np.flatnonzero(pairs[:, receiver]).tolist():
                for test in filtered(seen, tested, scanning(self.network), self.settings, self.dwell.simulated):
                    joined = self.dwell.joined(test, seen)
                    yield receiver, weighted(joined, self.settings) if self.settings.detector == "lrt" else joined

    def run(self, count: int, rng: np.random.Generator) -> Sums:
        """Draw `count` trials of the scene's tested targets."""
        shape = len(self.scene.tested), count
        products, expected = np.zeros((*shape, 3, 3)), np.zeros((*shape, 3))
        means = [[np.zeros((count, 1))] for _ in self.scene.tested]
        for _, test in self.tests(self.pairs, math.ceil(count / self.dwell.trials), rng):
            shares = [share[:count].cpu().numpy() for share in _sums(test)]
            products[test.target] += shares[0]
            expected[test.target] += shares[1]
            means[test.target].append(shares[2])
        return Sums(products, expected, np.array([nominal_threshold(np.hstack(own), self.settings) for own in means]))
