"""A test over many coherence blocks, at the cost of a few.

The statistic is zᴴG⁻¹z, with z = Σ DᴴΨ⁻¹y and G = Σ DᴴΨ⁻¹D over the blocks. The simulated blocks stand for all: once
z is whitened by G, more blocks only raise the target's echo, since it alone adds up in phase.
"""

import math
from dataclasses import dataclass

import torch
from torch import Tensor

from isacnet.config import Detection
from isacnet.detection.glrt import receive_filter
from isacnet.detection.receiver import Block, Filtered, Observation
from isacnet.detection.scene import scanning
from isacnet.physics.network import Network
from isacnet.physics.radar import blocks_in

# Antennas × pointing error. Under this a beam loses a few per cent of its gain at most.
_STEADY = 0.2
_FEWEST_BLOCKS = 4


@dataclass(frozen=True)
class Dwell:
    blocks: int
    simulated: int
    moving: bool
    """Dwells differ in where the target is or where the APs point, and not only in their fading."""

    @classmethod
    def of(cls, network: Network, settings: Detection, most: int) -> "Dwell":
        blocks, error = int(blocks_in(settings.dwell_s, network.blocks_per_s)), network.pointing_error_rad or 0
        moving = scanning(network) or settings.receiver_mismatch or network.num_antennas * error > _STEADY
        # Where no trials can share them, the blocks are dear.
        return cls(blocks, min(blocks, max(most // 3 if moving else most, _FEWEST_BLOCKS)), moving)

    @property
    def trials(self) -> int:
        """Those that share one draw of a dwell's waveforms."""
        return 1 if self.moving else self.simulated

    def joined(self, test: Block, seen: Observation) -> Filtered:
        """Each trial adds up the blocks' disturbances with other phases: that keeps their law and decorrelates them."""
        if (count := self.simulated) == 1:
            return test

        def by_dwell(values: Tensor) -> Tensor:
            return values.unflatten(0, (-1, count))

        # This turns Ξ y into DᴴΨ⁻¹y.
        overlap = by_dwell(test.sought.mH)
        gram = (overlap @ overlap.mH).sum(1)
        mixture, used = receive_filter(gram, slice(0, gram.shape[1]), False)
        whitening = mixture.mH.unsqueeze(1) @ overlap
        response = math.sqrt(self.blocks / count) * (whitening @ by_dwell(test.response)).sum(1)
        echo = by_dwell(seen.reflection[:, test.target])[:, : self.trials] @ response.mT
        phases = torch.fft.fft(torch.eye(self.trials, count).to(gram))
        rest = torch.einsum("rb,dbpc->drpc", phases, by_dwell(test.parts[:, 0, 1:]) @ whitening.mT)
        return Filtered(
            test.target,
            used.sum(1),
            torch.cat([echo.unsqueeze(2), rest], 2),
            response @ seen.correlation[::count, test.target],
            (whitening @ by_dwell(test.others)).transpose(1, 2).flatten(2),
            (whitening @ by_dwell(test.disturbance_covariance) @ whitening.mH).sum(1),
            math.sqrt(self.blocks / count) * mixture.mH @ gram,
            None,
        )
