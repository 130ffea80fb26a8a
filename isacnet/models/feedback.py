"""What the rounds keep of the reports of a running network: how far each node lies from what is believed of it."""

from typing import NamedTuple

import torch
from torch import Tensor, nn

from isacnet.kernels.constants import LARGEST_SURPRISE, LEAST_SIR_TRUST, MOST_COUNTED_REPORTS, REPORT_MEMORY
from isacnet.physics.formulas import Measurement


class Report(NamedTuple):
    """What UEs [B, 1, K] and listeners [B, 1, L] measured, in logs. NaN where one said nothing."""

    log_sinr: Tensor
    log_disturbance: Tensor
    """Over the noise."""
    log_sir: Tensor


class Feedback(NamedTuple):
    """Offsets are the logs of the measured values over the believed ones."""

    sinr_offset: Tensor
    disturbance_offset: Tensor
    count: Tensor  # type: ignore[assignment]
    """Of each UE's reports."""
    surprise: Tensor
    """How far its last report lay from what was expected, in log SINR."""
    unrest: Tensor
    """The running mean size of those surprises, from the second on."""
    persistence: Tensor
    """The running mean product of two in a row: positive if the offset drifts, negative if the reports are noisy."""
    believed: Tensor
    """Its believed log SINR at that report."""
    sir_offset: Tensor
    sir_count: Tensor

    @classmethod
    def before_any(cls, now: Measurement) -> "Feedback":
        """No offsets, and no reports."""
        ues = torch.zeros_like(now.log_sinr)
        targets = torch.zeros_like(now.log_sir)
        return cls(ues, ues, ues, ues, ues, ues, ues, targets, targets)


class ReportView(NamedTuple):
    """What a UE's filter goes by."""

    known: Feedback
    surprise: Tensor
    disturbance_surprise: Tensor
    has_disturbance: Tensor
    moved: Tensor
    """The change in its believed log SINR since its last report."""


def _surprise(reported: Tensor, expected: Tensor) -> tuple[Tensor, Tensor]:
    """Zero where there is no report. Also the mask of the reports."""
    given = ~reported.isnan()
    return torch.where(given, reported.nan_to_num() - expected, 0).clamp(-LARGEST_SURPRISE, LARGEST_SURPRISE), given


def heard(trust: nn.Module, known: Feedback, believed: Measurement, report: Report) -> Feedback:
    """Move the offsets towards a report that was made under the powers of `believed`.

    `trust` sets how far. It is not told how noisy the reports are, and tells that from their surprises.
    """
    surprise, has_sinr = _surprise(report.log_sinr, believed.log_sinr + known.sinr_offset)
    expected = believed.disturbance.log() + known.disturbance_offset
    disturbance_surprise, has_disturbance = _surprise(report.log_disturbance, expected)
    is_later = has_sinr & (known.count > 0)
    moved = (believed.log_sinr - known.believed) * is_later
    view = ReportView(known, surprise, disturbance_surprise, has_disturbance.to(surprise), moved)
    moves = trust(view, surprise)[0]

    def running(mean: Tensor, value: Tensor, given: Tensor) -> Tensor:
        return torch.where(given, mean.lerp(value, 1 - REPORT_MEMORY), mean)

    sir_surprise, has_sir = _surprise(report.log_sir, believed.log_sir + known.sir_offset)
    sir_count = known.sir_count + has_sir
    return Feedback(
        sinr_offset=known.sinr_offset + moves["trust"].sigmoid() * surprise,
        disturbance_offset=known.disturbance_offset + moves["trust in disturbance"].sigmoid() * disturbance_surprise,
        count=(known.count + has_sinr).clamp_max(MOST_COUNTED_REPORTS),
        surprise=torch.where(has_sinr, surprise, known.surprise),
        unrest=running(known.unrest, surprise.abs(), is_later),
        persistence=running(known.persistence, surprise * known.surprise, has_sinr & (known.count > 1)),
        believed=torch.where(has_sinr, believed.log_sinr, known.believed),
        sir_offset=known.sir_offset + (1 / sir_count.clamp_min(1)).clamp_min(LEAST_SIR_TRUST) * sir_surprise,
        sir_count=sir_count,
    )
