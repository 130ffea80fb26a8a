"""Monte Carlo trials of one scene, a batch at a time."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from isacnet import limits
from isacnet.config import Detection
from isacnet.detection.clutter import Clutter, clutter_paths
from isacnet.detection.draws import gaussian
from isacnet.detection.glrt import columns, receive_filter
from isacnet.detection.scene import Scene, scanning
from isacnet.detection.targets import Targets, reflections
from isacnet.detection.waveforms import Waveforms, compressed
from isacnet.physics.network import Network
from isacnet.physics.pairs import pieces
from isacnet.scenario.propagation import wavelength_m


@dataclass(frozen=True)
class Outcome:
    """For an RCS of 1 m², after the filter, for each tested target and trial, summed over its receivers.

    The three parts are the target's echo, the other echoes, and clutter with noise.
    """

    products: np.ndarray
    """[tested, trials, 3, 3] real inner products of the parts: the statistic at any RCS follows from them."""
    expected: np.ndarray
    """[tested, trials, 3] their energies, in expectation over RCS, clutter and noise."""
    rank: np.ndarray
    """[tested, trials]"""


@dataclass(frozen=True)
class Observation:
    """One receiver in a batch of trials, with everything divided by the noise's standard deviation."""

    in_time: Tensor
    """[trials, targets, τ, transmitters] √β aᴴ s, without the receiver's own gain."""
    in_space: Tensor
    """[·, targets, N] the receiver's response, with its gain."""
    believed_in_time: Tensor
    believed_in_space: Tensor
    correlation: Tensor
    """[·, targets, transmitters, transmitters] factors of the RCS correlation."""
    reflection: Tensor
    """[trials, targets, transmitters]"""
    disturbance: Tensor
    """[trials, τN]"""
    covariance: Tensor | None
    """Ψ; None without clutter."""


def _energy(values: Tensor, *axes: int) -> Tensor:
    return (values.real.square() + values.imag.square()).sum(axes)


def run_test(
    seen: Observation, target: int, others: list[int], detector: str, cholesky: Tensor | None
) -> tuple[Tensor, Tensor, Tensor]:
    """One receiver's share of an `Outcome`. `target` and `others` index the scene's targets."""
    own = columns(seen.believed_in_time[:, [target]], seen.believed_in_space[:, [target]])
    nulling = detector == "glrt-nulling" and others
    nulled = columns(seen.believed_in_time[:, others], seen.believed_in_space[:, others]) if nulling else None
    combiner, rank = receive_filter(own, nulled, cholesky)

    # Ξ D for every target, space first and then time, without forming D.
    present = [target, *others]
    in_time = seen.in_time[:, present]
    by_antenna = combiner.conj().unflatten(1, (in_time.shape[2], -1)).transpose(1, 2)
    response = (seen.in_space[:, present] @ by_antenna.flatten(2)).unflatten(2, by_antenna.shape[2:]).mT @ in_time
    echoes = (response @ seen.reflection[:, present, :, None])[..., 0]
    power = _energy(response @ seen.correlation[:, present], 2, 3)
    rest = rank.to(power)
    if cholesky is None and seen.covariance is not None:
        rest = (combiner.conj() * (seen.covariance @ combiner)).real.sum((1, 2))
    parts = torch.stack([echoes[:, 0], echoes[:, 1:].sum(1), (seen.disturbance[:, None] @ combiner.conj())[:, 0]], 1)
    return (parts @ parts.mH).real, torch.stack([power[:, 0], power[:, 1:].sum(1), rest], 1), rank


class Trials:
    def __init__(
        self, network: Network, powers: tuple[np.ndarray, np.ndarray], scene: Scene, settings: Detection, device: str
    ) -> None:
        self.network, self.scene, self.settings, self.device = network, scene, settings, device
        self.waveforms = Waveforms(network, scene.transmitters, *powers)
        t, n, streams = len(scene.transmitters), network.num_antennas, self.waveforms.num_streams
        samples = min(settings.samples, streams, t * n)
        entries = samples**2 * (n * n + t) + len(scene.targets) * t * (samples * n + t + len(scene.receivers))
        entries += streams * (settings.samples + t * n)
        advice = "set detection.nearby_transmitters and detection.nearby_targets"
        limits.check("numbers in one trial", entries, limits.DETECTION_ENTRIES, advice)
        self.batches = [part.stop - part.start for part in pieces(settings.trials, 2 * entries)]
        self.clutter: list[Clutter] = []
        if settings.clutter_factor:
            self.clutter = clutter_paths(network, scene.transmitters, scene.receivers, settings, device)

    def _tensor(self, array: np.ndarray) -> Tensor:
        return torch.tensor(array, dtype=torch.complex128, device=self.device)

    def observations(self, count: int, rng: np.random.Generator) -> Iterator[Observation]:
        """Draw `count` trials, and yield what each of the scene's receivers sees (eq. y_tilde_m_tracking)."""
        network, scene, tensor = self.network, self.scene, self._tensor
        n = network.num_antennas
        targets = Targets(network, np.append(scene.targets, self.waveforms.lit), count, rng)
        beams = self.waveforms.beams(targets, count, rng)
        symbols = tensor(gaussian(rng, count, self.settings.samples, self.waveforms.num_streams))
        sent = compressed(self.waveforms.sent(beams, compressed(symbols)).flatten(2)).unflatten(2, (-1, n))

        into, out_of = (
            targets.paths(scene.targets, aps, self.settings) for aps in (scene.transmitters, scene.receivers)
        )
        reflection = tensor(reflections(scene, into, out_of, count, rng))
        # The bistatic radar equation, since the RCS is in m².
        scale = np.sqrt(into.gain * 4 * np.pi / (wavelength_m(network.carrier_hz) ** 2 * network.noise_w))[..., None]

        def lighting(steering: np.ndarray) -> Tensor:
            return (sent.transpose(1, 2) @ tensor(steering.conj() * scale).permute(0, 2, 3, 1)).permute(0, 3, 2, 1)

        in_time = lighting(into.steering)
        believed_in_time = lighting(into.believed) if self.settings.receiver_mismatch else in_time
        correlation = tensor(into.correlation)
        for index in range(len(scene.receivers)):
            disturbance, covariance = tensor(gaussian(rng, count, sent.shape[1] * n)), None
            # Drawn even without clutter, so that a sweep of the clutter factor keeps its random numbers.
            white = gaussian(rng, count, len(scene.transmitters), n, n)
            if self.clutter:
                clutter, covariance = self.clutter[index].observe(sent, tensor(white))
                disturbance = disturbance + clutter
            in_space = tensor(out_of.steering[:, :, index] * np.sqrt(out_of.gain[:, :, index, None]))
            believed = tensor(out_of.believed[:, :, index])
            yield Observation(
                in_time,
                in_space,
                believed_in_time,
                believed,
                correlation,
                reflection[:, :, index],
                disturbance,
                covariance,
            )

    def run(self, count: int, rng: np.random.Generator) -> Outcome:
        scene, detector = self.scene, self.settings.detector
        shape = len(scene.tested), count
        outcome = Outcome(np.zeros((*shape, 3, 3)), np.zeros((*shape, 3)), np.zeros(shape, int))
        for receiver, seen in zip(scene.receivers, self.observations(count, rng), strict=True):
            aware = seen.covariance is not None and detector != "glrt-noise-only"
            cholesky = torch.linalg.cholesky(seen.covariance) if aware else None
            for target in np.flatnonzero(self.network.listens[scene.tested, receiver]).tolist():
                others = [] if scanning(self.network) else [i for i in range(len(scene.targets)) if i != target]
                shares = run_test(seen, target, others, detector, cholesky)
                for total, share in zip((outcome.products, outcome.expected, outcome.rank), shares, strict=True):
                    total[target] += share.cpu().numpy()
        return outcome
