"""What is too far from a scene to simulate. It still disturbs: white in time, with its summed spatial covariance."""

import numpy as np

from isacnet.config import Detection
from isacnet.detection.scene import Scene, scanning
from isacnet.echoes.clutter import arriving_covariance
from isacnet.echoes.line_arrays import line_azimuths
from isacnet.echoes.surroundings import aligned_gain, echo_factor
from isacnet.physics.network import Network, Outside
from isacnet.physics.pairs import sent_by_each


class DistantSources:
    """Far APs point their power in random directions, but for the gain of a beam at its own target."""

    def __init__(self, network: Network, powers: tuple[np.ndarray, np.ndarray], settings: Detection) -> None:
        self.network, self.settings, self.outside = network, settings, network.outside or Outside()
        self.sensing_w, self.sent_w = powers[1], sent_by_each(powers)
        self.light_w = self._light(slice(None), slice(None)) + self.outside.light_w
        self.aligned = aligned_gain(network.num_antennas)

    @classmethod
    def of(
        cls, network: Network, powers: tuple[np.ndarray, np.ndarray], settings: Detection, scenes: list[Scene]
    ) -> "DistantSources | None":
        """None if the scenes leave nothing out."""
        return None if all(scene.whole for scene in scenes) else cls(network, powers, settings)

    def _light(self, targets: np.ndarray | slice, aps: np.ndarray | slice) -> np.ndarray:
        gain, beams = self.network.target_gain[targets][:, aps], self.sensing_w[targets][:, aps]
        return gain @ self.sent_w[aps] + (self.network.num_antennas - 1) * np.einsum("lm,lm->l", gain, beams)

    def covariance(self, scene: Scene, receiver: int) -> np.ndarray:
        """[N, N], divided by the noise."""
        network, settings, eye = self.network, self.settings, np.eye(self.network.num_antennas, dtype=complex)

        def here(values: np.ndarray | float) -> float:
            return np.broadcast_to(values, network.num_aps)[receiver]

        total = eye * here(self.outside.clutter_w) / network.noise_w
        if settings.clutter_factor:
            far = np.setdiff1d(np.flatnonzero(self.sent_w), scene.transmitters)
            total += np.tensordot(self.sent_w[far], arriving_covariance(network, far, receiver, settings), 1)
        total *= self.aligned if settings.clutter_factor and line_azimuths(network) is not None else 1
        if not scanning(network):
            light = self.light_w.copy()
            light[scene.targets] -= self._light(scene.targets, scene.transmitters)
            light[scene.tested] = 0
            steering = network.target_steering[:, receiver]
            echoes = (steering.T * light.clip(0) * network.target_gain[:, receiver]) @ steering.conj()
            scale = echo_factor(network, settings) * 10 ** (settings.rcs_dbsm / 10)
            total += scale * (echoes + eye * here(self.outside.echoes_w))
        return total
