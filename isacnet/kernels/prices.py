"""The twin of `models.prices`: what one more watt on a link is worth, and what it costs."""

import math

from isacnet.kernels.bound import priced
from isacnet.kernels.coefficients import Coefficients, contamination_at, gain_at
from isacnet.kernels.compiling import Records, kernel
from isacnet.kernels.constants import LARGEST_LOG_SURPLUS, NEGLIGIBLE_STAKE, NETTED
from isacnet.kernels.formulas import WORK
from isacnet.kernels.graph import Graph, Terms, clamp, positive


@kernel
def weights(goal: Terms, links: Records, nodes: Records, ues: Records, targets: Records) -> None:
    """Turn the nodes' log weights into their `constraint` and `whole` weights, and the UEs' prices."""
    total = 0.0
    minimum = 0.0
    smooth = 0.0
    for node, ue in enumerate(ues):
        standing = math.exp(nodes[node].log_weight)
        total += standing
        minimum += standing * ue.worst_ue
        smooth += ue.sinr_gain
    minimum /= total
    if goal.has_given_slopes:
        # A function may not care for the UEs at all, and its floor still needs a price.
        for link in links:
            smooth += (link.power_gain + link.power_loss) * link.power_w
        for target in targets:
            smooth += target.sir_gain
    for index, node in enumerate(nodes):
        standing = math.exp(node.log_weight + node.urgency) / total
        if index < len(ues):
            ue = ues[index]
            node.constraint = standing * minimum
            node.whole = positive(node.constraint + ue.sinr_gain)
            ue.price = (node.constraint + ue.sinr_gain) / ue.disturbance
        else:
            target = targets[index - len(ues)]
            node.constraint = target.multiplier = standing * goal.floored * (minimum + smooth)
            node.whole = positive(node.constraint + target.beams + target.sir_gain)


@kernel
def signal_parts(links: Records, nodes: Records) -> None:
    """Each link's `part` of its own node's signal or illumination, and what a node's `own` links send to it."""
    for node in nodes:
        total = 0.0
        node.own = 0
        for index in range(node.first_link, node.end):
            link = links[index]
            link.part = link.amplitude * link.signal if link.is_data else link.power_w * link.own_gain
            total += link.part
            node.own += link.power_w * link.own_gain
        for index in range(node.first_link, node.end):
            links[index].part /= positive(total)


@kernel
def _disturbance_caused(c: Coefficients, graph: Graph) -> None:
    """Each link's `cost`: the disturbance that it causes to nearby UEs, at their prices."""
    links, ues = graph.links, graph.ues
    price = graph.totals[WORK, : len(ues)]
    for index in range(len(ues)):
        price[index] = ues[index].price
    for link in links:
        ap = graph.aps[link.ap]
        if ap.first_target - ap.first_ue == len(ues):
            link.cost = priced(c, link.row, 0, price)
            continue
        cost = 0.0
        for ue in graph.near[ap.first_ue : ap.first_target]:
            cost += price[ue] * gain_at(c, link.row, ue)
        link.cost = cost

    for ue in range(len(ues)):
        own = links[graph.nodes[ue].first_link : graph.nodes[ue].end]
        for number in range(len(graph.leaks) or len(c.victim)):
            part = graph.leaks[number, ue] if len(graph.leaks) else number
            leak = 0.0
            for link in own:
                leak += link.amplitude * contamination_at(c, link.slot, part, ue)
            leak *= price[c.victim[part, ue]]
            for link in own:
                link.cost += leak * contamination_at(c, link.slot, part, ue) / link.amplitude


@kernel
def interference_cost(c: Coefficients, graph: Graph) -> None:
    """Each link's `cost` at the UEs' prices, and the `own_cost` that it has at its own UE."""
    _disturbance_caused(c, graph)
    for link in graph.links:
        if link.is_data:
            # A link costs at least what it does to its own UE, even where leaks cancel or that UE is no neighbour.
            link.own_cost = graph.ues[link.node].price * link.own_gain
            link.cost = max(link.cost, link.own_cost)


@kernel
def interference_relief(c: Coefficients, graph: Graph) -> None:
    """Each link's `relief`: where the goal would have a UE's SINR fall, disturbing that UE is a benefit."""
    total_loss = 0.0
    for ue in graph.ues:
        ue.price = ue.sinr_loss / ue.disturbance
        total_loss += ue.sinr_loss
    if total_loss:
        _disturbance_caused(c, graph)
    for link in graph.links:
        link.relief = max(link.cost, 0.0) if total_loss else 0.0


@kernel
def better_budget_price(links: Records, aps: Records, step: float) -> None:
    """One Newton step from each AP's `budget_price`, which is then added to its links' costs."""
    for ap in aps:
        ap.demand = ap.slope = 0.0
    for link in links:
        ap = aps[link.ap]
        per_price = 1 / (link.cost + ap.budget_price)
        wanted = min(link.share * link.benefit * per_price, 1e6)
        ap.demand += wanted
        ap.slope += wanted * per_price
    for ap in aps:
        ap.budget_price = max(ap.budget_price + step * (ap.demand - 1) * ap.demand / positive(ap.slope), 0.0)
    for link in links:
        link.cost += aps[link.ap].budget_price
        link.surplus = clamp(math.log(link.benefit / link.cost), LARGEST_LOG_SURPLUS)


@kernel
def _echo_prices(c: Coefficients, graph: Graph) -> None:
    """What a watt of illumination on each target is worth, and what its echo costs the other targets."""
    for index, target in enumerate(graph.targets):
        target.worth = (target.multiplier + target.sir_gain) / target.illumination
        target.harm = target.sir_loss / target.illumination
        for other, rival in enumerate(graph.targets):
            if not len(graph.rivals) or graph.rivals[other, index]:
                masking = c.echo_coupling[index, other] / rival.other_echoes
                target.harm += (rival.multiplier + rival.sir_gain) * masking
                target.worth += rival.sir_loss * masking


@kernel
def _echo_reports(c: Coefficients, graph: Graph) -> None:
    k = len(graph.ues)
    for target in graph.targets:
        target.heard = target.echo_surplus = target.influence = 0.0
    for link in graph.links:
        ap = graph.aps[link.ap]
        give = 1 / (link.benefit + link.cost)
        for node in graph.near[ap.first_target : ap.end]:
            target = graph.targets[node - k]
            illumination = link.power_w * gain_at(c, link.row, node)
            target.heard += illumination
            target.echo_surplus += illumination * link.surplus
            target.influence += illumination * give
    for target in graph.targets:
        target.echo_surplus /= positive(target.heard)
        target.influence *= target.peak_illumination * target.worth / positive(target.heard)
        target.balance = target.harm / positive(target.worth)


@kernel
def prices(c: Coefficients, graph: Graph, exact_rent: float) -> None:
    """Each link's benefit, cost and surplus, once `interference_cost` has run. Also the targets' `push` on it."""
    k = len(graph.ues)
    _echo_prices(c, graph)
    for ap in graph.aps:
        ap.budget_price = 0
    for link in graph.links:
        ap = graph.aps[link.ap]
        echo_benefit = echo_cost = push = 0.0
        for node in graph.near[ap.first_target : ap.end]:
            target = graph.targets[node - k]
            gain = gain_at(c, link.row, node)
            common = NETTED * min(target.worth, target.harm)
            echo_benefit += gain * (target.worth - common)
            echo_cost += gain * (target.harm - common)
            push += gain * graph.nodes[node].order / target.illumination
        link.echo_benefit = echo_benefit
        link.echo_cost = echo_cost
        link.push = push * link.power_w
        signal_benefit = graph.nodes[link.node].whole * link.is_data * link.part / link.power_w
        signal_cost = graph.ues[link.node].sinr_loss * link.part / link.power_w if link.is_data else 0.0
        link.benefit = positive(signal_benefit + echo_benefit + link.power_gain + link.relief)
        link.cost = positive(link.cost + echo_cost + signal_cost + link.power_loss)
        ap.budget_price += (link.benefit - link.cost) * link.share
    for ap in graph.aps:
        ap.budget_price = max(ap.budget_price, 0.0) * ap.load**8
    better_budget_price(graph.links, graph.aps, exact_rent)
    _echo_reports(c, graph)


@kernel
def common_surplus(links: Records, nodes: Records, ues: Records, aps: Records) -> float:
    """log(benefit/cost) of raising all powers alike."""
    slack = 0.0
    for node in nodes:
        slack += NEGLIGIBLE_STAKE * node.whole
    benefit = cost = slack
    for ue in ues:
        benefit += ue.price
        cost += ue.sinr_loss / ue.disturbance
    for link in links:
        benefit += link.power_gain * link.power_w
        cost += (aps[link.ap].budget_price + link.power_loss) * link.power_w
    return math.log(benefit / cost)
