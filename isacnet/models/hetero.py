"""Networks as PyG graphs, for other people's models."""

import torch
from torch import Tensor
from torch_geometric.data import HeteroData

from isacnet.config.goals import OWN_FLOOR, FloorLike
from isacnet.goals.goal import GoalLike
from isacnet.goals.service import ServiceTerms
from isacnet.goals.setup import Setup
from isacnet.goals.terms import Terms, shortfall
from isacnet.models.graph import neighbours
from isacnet.physics.coefficients import LinkCoefficients, link_coefficients
from isacnet.physics.formulas import log_sinr, log_sir, nats_of, totals
from isacnet.physics.network import Network, checked_network
from isacnet.support.machine import without_autocast

SERVES, LIGHTS = ("ap", "serves", "ue"), ("ap", "lights", "target")
_NEIGHBOURS = 12


def _scaled(ratio: Tensor) -> Tensor:
    """Decibels over 20, within ±3."""
    return (ratio.clamp_min(1e-30).log10() / 2).clamp(-3, 3)


def links_in_order(c: LinkCoefficients) -> tuple[tuple[Tensor, ...], tuple[Tensor, ...]]:
    """(network, slot, node) of the edges `serves`, and of the edges `lights`."""
    b, node, slot = (c.budget_w > 0).mT.nonzero(as_tuple=True)
    is_data = node < c.num_ues
    return (b[is_data], slot[is_data], node[is_data]), (b[~is_data], slot[~is_data], node[~is_data])


@without_autocast()
def hetero_graph(c: LinkCoefficients, goal: Terms) -> HeteroData:
    """All of a batch in one graph. Features describe the network when each AP splits its budget evenly."""
    size = len(c)
    k = c.num_ues
    m = c.num_aps
    live = c.budget_w > 0
    counts = {"ap": m, "ue": k, "target": c.num_targets}
    even = c.even_split()
    measured = totals(c, even)
    level = log_sinr(measured)
    missing = shortfall(goal, log_sir(measured))
    graph = HeteroData()

    def add_nodes(kind: str, *features: Tensor) -> None:
        graph[kind].x = torch.cat([f.expand(size, 1, counts[kind]) for f in features], 1).mT.flatten(0, 1)

    def add_edges(
        kind: tuple[str, str, str], b: Tensor, source: Tensor, destination: Tensor, *features: Tensor
    ) -> None:
        index = torch.stack([b * counts[kind[0]] + source, b * counts[kind[2]] + destination])
        graph[kind].edge_index = index
        graph[kind].edge_attr = torch.stack(features, 1)
        reverse = graph[kind[2], f"rev_{kind[1]}", kind[0]]
        reverse.edge_index = index.flip(0)
        reverse.edge_attr = graph[kind].edge_attr

    def add_strongest(kind: tuple[str, str, str], part: Tensor) -> None:
        """`part` [B, sources, destinations] is each source's share of what a destination receives."""
        b, source, destination = neighbours(part, _NEIGHBOURS, 1).nonzero(as_tuple=True)
        values = part[b, source, destination]
        add_edges(kind, b, source, destination, values, _scaled(values))

    def by_ap(values: Tensor) -> Tensor:
        """[B, links, C] summed to [B, M, C]."""
        return values.new_zeros(size, m, values.shape[2]).scatter_add(
            1, c.ap.view(size, -1, 1).expand_as(values), values
        )

    is_ue = torch.arange(c.ap.shape[2], device=c.ap.device) < k
    busy = by_ap(torch.stack([live & is_ue, live & ~is_ue], 3).flatten(1, 2).to(even)).mT
    add_nodes("ap", *(busy.log1p() / 2).split(1, 1), (busy.sum(1, keepdim=True) == 0).to(even))
    if isinstance(goal, ServiceTerms):
        terms = _scaled(nats_of(level) / goal.wanted_nats), goal.priority.log() / 2, -torch.ones_like(level)
    else:
        terms = (level - level.amin(2, keepdim=True)).clamp_max(12) / 4, goal.fairness, goal.exponent
    add_nodes("ue", *map(_scaled, (measured.signal, measured.disturbance, level.exp())), *terms, goal.sensing_weight)
    # Not a column of `x`, whose width the weights of users' models depend on.
    graph["ue"].gain_error_db = c.gain_error_db.expand(size, 1, k).mT.flatten(0, 1)
    floor = goal.floored, goal.floored * goal.log_floor / 2
    add_nodes("target", (goal.floored * missing / 2).clamp(-3, 3), *floor, goal.sensing_weight)

    own = c.gain.unflatten(1, c.ap.shape[1:]).diagonal(dim1=2, dim2=3) * c.budget_w
    strength = torch.where(is_ue, c.signal.square() * c.budget_w, own)
    part = strength / strength.sum(1, keepdim=True).clamp_min(1e-30)
    second = torch.where(is_ue, own, c.beam_snr * goal.echo_scale * c.budget_w)
    data, beams = links_in_order(c)
    both = part, _scaled(part)
    add_edges(SERVES, data[0], c.ap[data], data[2], *(f[data] for f in (*both, _scaled(strength), _scaled(second))))
    add_edges(LIGHTS, beams[0], c.ap[beams], beams[2] - k, *(f[beams] for f in (*both, _scaled(second))))

    arriving = by_ap(c.gain * even.view(size, -1, 1))
    add_strongest(("ap", "disturbs", "ue"), arriving[..., :k] / measured.disturbance)
    add_strongest(("ap", "reaches", "target"), arriving[..., k:] / measured.illumination.clamp_min(1e-30))
    leak = (even[..., None, :k].sqrt() * c.contamination).sum(1).square()
    leaks = even.new_zeros(size, k, k).scatter_add(2, c.victim.mT, leak.mT)
    add_strongest(("ue", "contaminates", "ue"), leaks / measured.disturbance)
    masking = measured.illumination.mT * c.echo_coupling
    add_strongest(("target", "masks", "target"), masking / (measured.echo + measured.other_echoes).clamp_min(1e-30))
    return graph


def to_graph(network: Network, goal: GoalLike = None, sir_floor_db: FloorLike = OWN_FLOOR) -> HeteroData:
    """The network as PyG `HeteroData`, with the node types "ap", "ue" and "target", in single precision.

    Every graph has the same node and edge types and feature widths, with or without targets, so PyG's `DataLoader`
    batches any mix. The links that take power are the edges ("ap", "serves", "ue") and ("ap", "lights", "target").
    The goal, as for `allocate`, is among the node features. The graph shows the gains as they are believed, and
    `graph["ue"].gain_error_db` [K, 1] says how far to trust them.

    The features describe the network when each AP splits its budget evenly. Powers are over the noise, and dB(x) is x
    in decibels, divided by 20 and kept within ±3. The nodes' `x`:

    - ap: ln(1 + data links)/2; ln(1 + beams)/2; 1 if it has no link.
    - ue: dB(signal); dB(disturbance); dB(SINR); ln(SINR/least SINR)/4, at most 3; the goal's fairness; 1 for sum-rate;
      the sensing weight. For service, the fourth to sixth are dB(rate/wanted rate), ln(priority)/2 and −1. A goal that
      is a function shows as proportional-fair does.
    - target: ln(floor/SIR)/2, within ±3; 1 if there is a floor; ln(floor)/2; the sensing weight. The first three are 0
      without a floor.

    The `edge_attr` of a link are at its full budget:

    - (ap, serves, ue): its part of the UE's signal; dB of that part; dB(its signal); dB(what it disturbs its UE by).
    - (ap, lights, target): its part of the light of the target's beams; dB of that part; dB(its echo's SNR).

    The other edges have the source's part of what the destination receives, and dB of that part:

    - (ap, disturbs, ue): each UE's 12 loudest APs.
    - (ap, reaches, target): each target's 12 brightest APs.
    - (ue, contaminates, ue): each UE's 12 worst pilot-mates.
    - (target, masks, target): the 12 loudest echoes at its listeners.

    Each edge has a reverse with the same features, such as (ue, rev_serves, ap).
    """
    c = link_coefficients(checked_network(network).believed(), torch.float32)
    return hetero_graph(c, Setup.of(None, goal, sir_floor_db).goal.terms(c))
