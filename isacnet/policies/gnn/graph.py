"""The AP–UE–target graph: who hears whose messages."""

import torch
from torch import Tensor

from isacnet.config import Model
from isacnet.physics.coefficients import LinkCoefficients
from isacnet.physics.loss import NEPER_PER_DB
from isacnet.physics.pairs import pieces
from isacnet.policies.gnn.edges import connect

TINY = torch.tensor(1e-18)
# A node may be chosen by this many times the number of neighbours that it chooses itself.
_CROWDING = 8


def _top(score: Tensor, count: int, dim: int) -> Tensor:
    """Mark the `count` highest positive scores. Ties all stay, so that labels never decide."""
    if score.shape[dim] <= count:
        return score > 0
    return (score >= score.topk(count, dim, sorted=False).values.amin(dim, keepdim=True)) & (score > 0)


def neighbours(score: Tensor, count: int, dim: int) -> Tensor:
    """Nodes choose their `count` best partners along `dim`; a crowded partner keeps those it matters most to."""
    chosen = _top(score, count, dim)
    if score.shape[3 - dim] <= _CROWDING * count:
        return chosen
    return _top((score * chosen).div_(score.amax(dim, keepdim=True).clamp_min(1e-37)), _CROWDING * count, 3 - dim)


class Graph:
    """All that stays fixed through the rounds, for a batch in single precision.

    Padding links get a budget of 1 W at a spare AP. They have no gains, so they affect nothing.
    """

    def __init__(self, c: LinkCoefficients, sir_floor_db: Tensor, model: Model) -> None:
        self.coefficients = c
        size, slots, nodes = c.ap.shape
        k = c.num_ues
        # Three-way operations take no CPU scalar beside tensors on an accelerator.
        self.tiny = TINY.to(c.ap.device)
        self.kinds = [k, c.num_targets]
        self.live = c.budget_w > 0
        self.ap = torch.where(self.live, c.ap, c.num_aps).view(size, -1)
        self.ap_zeros = c.signal.new_zeros(size, c.num_aps + 1)
        self.budget_w = torch.where(self.live, c.budget_w, 1)
        self.root_budget = self.budget_w.sqrt()
        self.beam_zeros = c.signal.new_zeros(size, slots, c.num_targets)
        self.log_floor = self.beam_zeros[:, :1].add(sir_floor_db.to(c.signal).view(-1, 1, 1), alpha=NEPER_PER_DB)
        self.is_data = torch.cat([c.signal.new_ones(size, slots, k), self.beam_zeros], 2)
        self.is_ue = self.is_data[:, :1].contiguous()
        self.own_gain = (c.gain.view(size, slots, nodes, nodes).diagonal(dim1=2, dim2=3) * self.live).contiguous()
        self.own_data_gain = self.own_gain * self.is_ue
        self.live_ones = self.live.to(c.signal)
        self.own_light = self.own_gain - self.own_data_gain
        self.link_constant = torch.full_like(self.budget_w, 0.2)
        self.node_constant = torch.full_like(self.is_ue, 0.2)

        # The most that each AP can send to each node. It ranks neighbours.
        reach = c.signal.new_zeros(size, c.num_aps + 1, nodes)
        for rows in pieces(slots * nodes, size * nodes):
            part = c.gain[:, rows] * c.budget_w.view(size, -1, 1)[:, rows]
            reach.scatter_reduce_(1, self.ap[:, rows, None].expand_as(part), part, "amax")
        to_ue, to_target = reach.mT[:, :k], reach.mT[:, k:]
        near = neighbours(to_ue, model.ue_neighbours, 2)
        self.ue_ap = connect(near, c.signal.new_ones(()).expand(near.shape))
        self.ue_link = connect(near, c.gain.mT[:, :k], self.ap)
        if c.num_targets:
            self.target_link = connect(neighbours(to_target, model.target_neighbours, 1), c.gain.mT[:, k:], self.ap)
            self.peak_light = c.gain[..., k:].amax(1, keepdim=True)
            coupling = c.echo_coupling.mT
            self.target_target = connect(neighbours(coupling, model.target_neighbours, 2), coupling)

        self.contamination, victim = c.contamination, c.victim
        if victim.shape[1] > 2 * model.pilot_neighbours:
            harm = torch.linalg.vector_norm(c.contamination, dim=1).square().unflatten(1, (-1, 2)).sum(2)
            worst = harm.topk(model.pilot_neighbours, 1).indices
            kept = torch.cat([2 * worst, 2 * worst + 1], 1)
            self.contamination = c.contamination.gather(2, kept[:, None].expand(-1, slots, -1, -1))
            victim = victim.gather(1, kept)
        self.victim = victim.view(size, 1, -1)

    def ap_total(self, values: Tensor) -> Tensor:
        """For each link, the sum of `values` over the links of its AP."""
        return self.ap_zeros.scatter_add(1, self.ap, values.view_as(self.ap)).gather(1, self.ap).view_as(values)
