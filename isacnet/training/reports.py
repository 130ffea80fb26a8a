"""The reports that a running network would make, for training the closed loop."""

import numpy as np
import torch
from torch import Tensor

from isacnet.models.feedback import Report
from isacnet.physics.coefficients import LinkCoefficients
from isacnet.physics.formulas import NEPER_PER_DB, Measurement

# The shares of the networks whose reports are exact, in which some go missing, and that report no disturbance.
_EXACT, _PATCHY, _SINR_ALONE = 0.45, 0.15, 0.15


class Reporters:
    """The UEs of a batch. Each network has its own error, up to `most_error_db`, and its own gaps."""

    def __init__(self, c: LinkCoefficients, most_error_db: float, rng: np.random.Generator) -> None:
        self.rng = rng
        each = (len(c), 1, 1)
        self.shape = (len(c), 1, c.num_ues)
        self.error = most_error_db * NEPER_PER_DB * rng.random(each) * (rng.random(each) > _EXACT)
        self.gap_rate = 0.4 * rng.random(each) * (rng.random(each) < _PATCHY)
        self.never = rng.random(self.shape) < self.gap_rate / 2
        self.sinr_alone = rng.random(each) < _SINR_ALONE

    def _told(self, values: Tensor, missing: np.ndarray) -> Tensor:
        error = np.where(missing, np.nan, self.error * self.rng.standard_normal(self.shape))
        return values + torch.from_numpy(error).to(values)

    def report(self, true: Measurement) -> Report:
        missing = self.never | (self.rng.random(self.shape) < self.gap_rate)
        log_sinr = self._told(true.log_sinr, missing)
        log_disturbance = self._told(true.disturbance.log(), missing | self.sinr_alone)
        return Report(log_sinr, log_disturbance, torch.full_like(true.log_sir, torch.nan))
