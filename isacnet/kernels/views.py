"""The twin of `models.views`: what a UE, a target and a link know in a round, noted down for their perceptrons."""

import math

from isacnet.kernels.compiling import Array, Record, Records, kernel
from isacnet.kernels.constants import CERTAINTY_PER_REPORT, LEAST_RELATIVE_SLOPE
from isacnet.kernels.features import (
    LinkFeatures,
    LinkMoveTerms,
    TargetFeatures,
    TargetMoveTerms,
    UeFeatures,
    UeMoveTerms,
)
from isacnet.kernels.goals import shortfall
from isacnet.kernels.graph import Terms, clamp, positive
from isacnet.kernels.perceptron import see


@kernel
def as_estimated(goal: Terms, ues: Records, targets: Records) -> None:
    """The SINRs and SIRs that a round goes by: the believed ones, with offsets and margins."""
    for ue in ues:
        ue.uncertainty = goal.uncertainty / (1 + CERTAINTY_PER_REPORT * ue.count)
        ue.log_sinr = ue.believed_log_sinr + ue.sinr_offset - ue.margin * ue.uncertainty
    for target in targets:
        target.log_sir = target.believed_log_sir + target.sir_offset


@kernel
def estimate_quality(link: Record) -> float:
    """A link's signal over its beamforming uncertainty."""
    return link.signal**2 / positive(link.own_gain) if link.is_data else 1.0


@kernel
def exposure(links: Records, node: Record) -> tuple[float, float]:
    """How far a UE's signal rests on one link, and the mean quality of its estimates."""
    concentration = quality = 0.0
    for index in range(node.first_link, node.end):
        concentration += links[index].part ** 2
        quality += links[index].part * estimate_quality(links[index])
    return concentration, quality


@kernel
def hear_neighbours(nodes: Records, ues: Records, aps: Records, near: Array) -> None:
    """Each UE hears sums over the UEs around its APs, and itself."""
    for index, ue in enumerate(ues):
        ue.weight = ue.weight_nearby = math.exp(nodes[index].log_weight)
        ue.weakness = ue.weakness_nearby = math.exp(-2 * clamp(ue.log_sinr, 20.0))
        ue.log_sinr_nearby = ue.weight * ue.log_sinr
        ue.aim_nearby = ue.weight * ue.aim
    for ap in aps:
        weight = weakness = log_sinr = aim = 0.0
        for index in near[ap.first_ue : ap.first_target]:
            ue = ues[index]
            weight += ue.weight
            weakness += ue.weakness
            log_sinr += ue.weight * ue.log_sinr
            aim += ue.weight * ue.aim
        for index in near[ap.first_ue : ap.first_target]:
            ue = ues[index]
            ue.weight_nearby += weight
            ue.weakness_nearby += weakness
            ue.log_sinr_nearby += log_sinr
            ue.aim_nearby += aim


@kernel
def ue_view(goal: Terms, links: Records, nodes: Records, ues: Records, has_trail: bool, board: Array) -> float:
    """It also moves each UE's `aim`. Gives their total weight."""
    total_weight = weighted_log_sinr = mean_slope = unrest = 0.0
    for ue in ues:
        total_weight += ue.weight
        weighted_log_sinr += ue.weight * ue.log_sinr
        mean_slope += ue.sinr_gain / len(ues)
        unrest += ue.unrest / len(ues)

    for index, ue in enumerate(ues):
        node = nodes[index]
        ue.aim = ue.log_sinr_nearby / ue.weight_nearby
        error = ue.aim - ue.log_sinr
        lag = weighted_log_sinr / total_weight - ue.aim
        ue.log_slope = math.log(max(ue.sinr_gain / positive(mean_slope), LEAST_RELATIVE_SLOPE))
        if not has_trail:
            ue.last_log_sinr = ue.log_sinr
            ue.last_log_slope = ue.used_log_slope = ue.log_slope
        concentration, quality = exposure(links, node)
        features = UeFeatures(
            error=error,
            level=ue.log_sinr,
            trend_of_the_aim=ue.aim_nearby / ue.weight_nearby - ue.aim,
            weight_among_neighbours=ue.weight / ue.weight_nearby,
            disturbance=ue.disturbance,
            weakness_among_neighbours=ue.weakness / ue.weakness_nearby,
            own_disturbance=node.own / ue.disturbance,
            surplus=node.surplus,
            load=node.load,
            rent=node.budget_part,
            lag=lag,
            weight=node.log_weight,
            weight_step=node.weight_step,
            binding=node.binding,
            unfairness=1 - goal.fairness,
            exponent=goal.exponent,
            uncertainty=goal.uncertainty,
            concentration=concentration,
            estimate_quality=quality,
            slope=ue.log_slope,
            trend_of_the_slope=ue.log_slope - ue.last_log_slope,
            lag_of_the_slope=ue.used_log_slope - ue.log_slope,
            trend_of_the_level=ue.log_sinr - ue.last_log_sinr,
            reports=1 + ue.count,
            signal_offset=ue.sinr_offset + ue.disturbance_offset,
            disturbance_offset=ue.disturbance_offset,
            unrest=unrest,
        )
        terms = UeMoveTerms(
            weight_on_error=error,
            weight_on_surplus=node.surplus,
            weight_drift=0.2,
            urgency_on_error=error,
            order_on_error=error,
            weight_on_lag=lag,
            order_on_lag=lag,
            weight_momentum=node.weight_step,
            slope_on_lag=features.lag_of_the_slope,
            slope_on_uncertainty=goal.uncertainty,
            margin=2.0,
        )
        see(board, index, features, terms)
    return total_weight


@kernel
def target_view(goal: Terms, nodes: Records, targets: Records, ue_weight: float, board: Array) -> None:
    """`nodes` are those of the targets."""
    for index, target in enumerate(targets):
        node = nodes[index]
        error = shortfall(goal, target.log_sir)
        features = TargetFeatures(
            shortfall=error,
            floor=goal.log_floor,
            echo_surplus=target.echo_surplus,
            influence=target.influence,
            balance=target.balance,
            surplus=node.surplus,
            own_light=node.own / target.illumination,
            weight=node.log_weight - math.log(ue_weight),
            weight_step=node.weight_step,
            binding=node.binding,
            unfairness=1 - goal.fairness,
            uncertainty=goal.uncertainty,
        )
        terms = TargetMoveTerms(
            weight_on_error=error,
            weight_on_surplus=target.echo_surplus,
            weight_drift=0.2,
            urgency_on_error=error,
            order_on_error=error,
            weight_momentum=node.weight_step,
            weight_on_uncertainty=0.1 * goal.uncertainty,
        )
        see(board, index, features, terms)


@kernel
def link_view(
    goal: Terms, links: Records, nodes: Records, ues: Records, aps: Records, common_surplus: float, board: Array
) -> None:
    """Write each link's features and terms on the board."""
    for index, link in enumerate(links):
        node = nodes[link.node]
        ue_uncertainty = ues[link.node].uncertainty if link.is_data else 0.0
        per_cost = 1 / link.cost
        per_benefit = 1 / link.benefit
        features = LinkFeatures(
            relative_surplus=link.surplus - node.surplus,
            nodes_surplus=node.surplus,
            share=link.log_share,
            load=aps[link.ap].load,
            rent=aps[link.ap].budget_price * per_cost,
            push=link.push,
            step=link.step,
            order=node.order,
            is_data=link.is_data,
            own_cost=link.own_cost * per_cost,
            part=link.part,
            echo_benefit=link.echo_benefit * per_benefit,
            echo_cost=link.echo_cost * per_cost,
            spending=link.power_w * link.cost / node.whole,
            freedom=1 - node.binding,
            snr_benefit=link.power_gain * per_benefit,
            uncertainty=goal.uncertainty,
            estimate_quality=estimate_quality(link),
            price_of_watts=link.power_loss * per_cost,
            common_surplus=common_surplus,
            ues_uncertainty=ue_uncertainty,
        )
        terms = LinkMoveTerms(
            relative_surplus=features.relative_surplus,
            nodes_surplus=node.surplus,
            order=node.order,
            push=link.push,
            momentum=link.step,
            drift=0.2,
            free_surplus=link.surplus * features.freedom,
            common_surplus=common_surplus,
            uncertainty=goal.uncertainty,
        )
        see(board, index, features, terms)
