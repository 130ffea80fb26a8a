"""The twin of `models.feedback`: how reports move the offsets from what is believed."""

import math

from isacnet.kernels.compiling import Array, Record, Records, entry, kernel
from isacnet.kernels.constants import LARGEST_SURPRISE, LEAST_SIR_TRUST, MOST_COUNTED_REPORTS, REPORT_MEMORY
from isacnet.kernels.features import ReportFeatures, ReportMoveTerms
from isacnet.kernels.formulas import DISTURBANCE, ECHO, OTHER_ECHOES, SIGNAL
from isacnet.kernels.graph import clamp, positive
from isacnet.kernels.perceptron import MOVES, TRUST, TRUST_IN_DISTURBANCE, Perceptrons, forward, see
from isacnet.kernels.power_gnn import REPORTS


@kernel
def _surprise(reported: float, expected: float) -> float:
    return 0.0 if math.isnan(reported) else clamp(reported - expected, LARGEST_SURPRISE)


@kernel
def _surprises(ue: Record, index: int, report: Array, believed: Array) -> tuple[float, float, float]:
    """In the SINR and in the disturbance. Also the believed log SINR."""
    log_sinr = math.log(positive(believed[SIGNAL, index] / believed[DISTURBANCE, index]))
    log_disturbance = math.log(believed[DISTURBANCE, index])
    surprise = _surprise(report[0, index], log_sinr + ue.sinr_offset)
    return surprise, _surprise(report[1, index], log_disturbance + ue.disturbance_offset), log_sinr


@kernel
def _report_view(ues: Records, report: Array, believed: Array, board: Array) -> None:
    mean_surprise = unrest = persistence = 0.0
    for index, ue in enumerate(ues):
        mean_surprise += abs(_surprises(ue, index, report, believed)[0]) / len(ues)
        unrest += ue.unrest / len(ues)
        persistence += ue.persistence / len(ues)
    for index, ue in enumerate(ues):
        surprise, disturbance_surprise, log_sinr = _surprises(ue, index, report, believed)
        is_later = ue.count > 0 and not math.isnan(report[0, index])
        features = ReportFeatures(
            reports=1 + ue.count,
            surprise=abs(surprise),
            surprise_in_a_row=surprise * ue.surprise,
            shared_surprise=surprise * disturbance_surprise,
            has_a_disturbance=0.0 if math.isnan(report[1, index]) else 1.0,
            move=abs(log_sinr - ue.reported_at) if is_later else 0.0,
            unrest=ue.unrest,
            surprise_of_all=mean_surprise,
            unrest_of_all=unrest,
            persistence_of_all=persistence,
        )
        terms = ReportMoveTerms(trust=3.0, trust_in_the_first=3 / (1 + ue.count) ** 2, trust_in_disturbance=3.0)
        see(board, index, features, terms)


@entry
def heard(model: Perceptrons, ues: Records, targets: Records, report: Array, believed: Array, board: Array) -> None:
    """Take in a report, made under powers whose `totals` are `believed`.

    `report` [2, K + L] has the log SINRs and SIRs, and then the log disturbances; NaN where a node said nothing.
    """
    _report_view(ues, report, believed, board)
    forward(model, REPORTS, board, len(ues))
    for index, ue in enumerate(ues):
        surprise, disturbance_surprise, log_sinr = _surprises(ue, index, report, believed)
        ue.sinr_offset += surprise / (1 + math.exp(-board[MOVES, TRUST, index]))
        ue.disturbance_offset += disturbance_surprise / (1 + math.exp(-board[MOVES, TRUST_IN_DISTURBANCE, index]))
        if math.isnan(report[0, index]):
            continue
        if ue.count > 0:
            ue.unrest += (1 - REPORT_MEMORY) * (abs(surprise) - ue.unrest)
        if ue.count > 1:
            ue.persistence += (1 - REPORT_MEMORY) * (surprise * ue.surprise - ue.persistence)
        ue.count = min(ue.count + 1, MOST_COUNTED_REPORTS)
        ue.surprise = surprise
        ue.reported_at = log_sinr

    for index, target in enumerate(targets):
        node = len(ues) + index
        if not math.isnan(report[0, node]):
            log_sir = math.log(positive(believed[ECHO, node] / positive(believed[OTHER_ECHOES, node])))
            target.sir_count += 1
            trust = max(1 / target.sir_count, LEAST_SIR_TRUST)
            target.sir_offset += trust * _surprise(report[0, node], log_sir + target.sir_offset)
