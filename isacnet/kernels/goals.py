"""The twins of `goals.mean` and `goals.service`: their utilities and slopes."""

import math

from isacnet.kernels.compiling import Record, Records, kernel
from isacnet.kernels.constants import GIVEN_PART, SHORTFALL_WEIGHT
from isacnet.kernels.graph import SERVICE, Terms


@kernel
def nats_of(log_sinr: float) -> float:
    """ln(1 + SINR), from the log SINR."""
    return math.log1p(math.exp(log_sinr)) if log_sinr < 40 else log_sinr


@kernel
def shortfall(goal: Terms, log_sir: float) -> float:
    """log(floor/SIR), which is positive under the floor."""
    return goal.log_floor - log_sir if goal.floored else -10.0


@kernel
def own_ue_slope(ue: Record, nats: float) -> float:
    """K · ∂U/∂log SINR of service."""
    x = nats / ue.wanted_nats + GIVEN_PART
    return ue.priority / ue.wanted_nats * (1 + SHORTFALL_WEIGHT / (1 + x * x * x)) / x * math.exp(ue.log_sinr - nats)


@kernel
def beam_weight(goal: Terms, links: Records, ues: Records) -> float:
    """The weight of each beam's log(1 + SNR) in the utility."""
    if goal.form == SERVICE:
        return goal.sensing_weight / len(ues)
    beams = 0
    for link in links:
        beams += link.snr_per_w > 0
    return goal.sensing_weight / max(beams, 1)


@kernel
def slopes(goal: Terms, links: Records, ues: Records, targets: Records) -> None:
    """Set `worst_ue` and `sinr_gain` of the UEs, `power_gain` of the links, and `beams` of the targets."""
    parts = 0.0
    for ue in ues:
        nats = nats_of(ue.log_sinr)
        if goal.form == SERVICE:
            ue.sinr_gain = own_ue_slope(ue, nats) / len(ues)
        else:
            of_log_se = math.exp(ue.log_sinr - nats) / nats
            part_of_mean = nats**goal.exponent if goal.exponent else 1.0
            ue.worst_ue = goal.fairness * of_log_se
            ue.sinr_gain = (1 - goal.fairness) * of_log_se * part_of_mean
            parts += part_of_mean
    for ue in ues:
        ue.sinr_gain /= parts or 1.0

    weight = beam_weight(goal, links, ues)
    for target in targets:
        target.beams = 0.0 if goal.form == SERVICE else goal.sensing_weight / len(targets)
    for link in links:
        if not link.is_data:
            link.power_gain = weight * link.snr_per_w / (1 + link.snr_per_w * link.power_w)
            targets[link.node - len(ues)].beams += (goal.form == SERVICE) * link.power_gain * link.power_w


@kernel
def utility(goal: Terms, links: Records, ues: Records) -> float:
    """U on the believed gains."""
    echoes = 0.0
    for link in links:
        if link.snr_per_w and goal.sensing_weight:
            echoes += math.log1p(link.snr_per_w * link.power_w)
    echoes *= beam_weight(goal, links, ues)

    lowest = math.inf
    mean = 0.0
    for ue in ues:
        lowest = min(lowest, ue.believed_log_sinr)
        if goal.form == SERVICE:
            x = nats_of(ue.believed_log_sinr) / ue.wanted_nats + GIVEN_PART
            mean += ue.priority * (math.log(x) - SHORTFALL_WEIGHT / 3 * math.log1p(1 / (x * x * x))) / len(ues)
        elif goal.fairness < 1:
            se = nats_of(ue.believed_log_sinr) / math.log(2)
            mean += (se**goal.exponent if goal.exponent else math.log(se)) / len(ues)
    if goal.form == SERVICE:
        return mean + echoes
    typical = math.log(mean) / goal.exponent if goal.exponent and mean else mean
    return goal.fairness * math.log(nats_of(lowest) / math.log(2)) + (1 - goal.fairness) * typical + echoes
