"""The AP–UE–target graph: who hears whose messages, and all else that stays fixed through the rounds.

Tensors over links are [B, D, K + L], as in `LinkCoefficients`, and those over nodes [B, 1, ·].
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import torch
from torch import Tensor

from isacnet.config import Model
from isacnet.goals.terms import Terms
from isacnet.models.edges import EdgeList, Edges, connect
from isacnet.physics.budgets import Budgets
from isacnet.physics.coefficients import LinkCoefficients
from isacnet.physics.formulas import NEPER_PER_DB
from isacnet.physics.pairs import pieces
from isacnet.support import sizes

# A node may be chosen by this many times the number of neighbours that it chooses itself.
CROWDING = 8


@dataclass(frozen=True, eq=False)
class LocalGraph:
    """A batch in single precision. Padding links get 1 W at a spare AP; they have no gains, so they affect nothing."""

    coefficients: LinkCoefficients
    goal: Any
    """The goal's `Terms`."""
    own_gain: Tensor
    """Per watt of each link, what reaches its own UE as disturbance, or its own target as illumination."""
    ue_link: Edges
    contamination: Tensor
    """As in the coefficients, but only for the pilot-mates that each UE harms most."""
    victim: Tensor

    @property
    def is_sparse(self) -> bool:
        """Whether some sums go over edge lists."""
        return isinstance(self.ue_link, EdgeList)

    @cached_property
    def live(self) -> Tensor:
        """[B, D, K + L] 1 for each link that exists and has a budget."""
        return (self.coefficients.budget_w > 0).to(self.own_gain.dtype)

    @cached_property
    def budgets(self) -> Budgets:
        """Which APs each link draws on."""
        return self.coefficients.budgets.with_spare_ap()

    @property
    def budget_w(self) -> Tensor:
        """[B, D, K + L] the most that each link could send alone."""
        return self.budgets.budget_w

    @property
    def ap(self) -> Tensor:
        """[B, links]"""
        return self.budgets.ap.flatten(1)

    @cached_property
    def is_ue(self) -> Tensor:
        """1 for the UEs' links, and 0 for the beams."""
        ues, targets = self.split(self.own_gain[:, :1])
        return torch.cat([torch.ones_like(ues), torch.zeros_like(targets)], 2)

    @cached_property
    def uncertainty(self) -> Tensor:
        """[B, 1, 1] the standard deviation of the log of a believed gain."""
        return self.coefficients.gain_error_db * NEPER_PER_DB

    @cached_property
    def estimate_quality(self) -> Tensor:
        """A data link's signal over its disturbance of its own UE. Where it is low, a gain's error counts twice."""
        return self.coefficients.signal.square() / self.own_gain.clamp_min(1e-18) + (1 - self.is_ue)

    @cached_property
    def _no_targets(self) -> Tensor:
        return torch.zeros_like(self.split(self.is_ue)[1])

    def split(self, values: Tensor) -> tuple[Tensor, Tensor]:
        """The UEs' and the targets' columns."""
        ues, targets = values.split([self.coefficients.num_ues, self.coefficients.num_targets], -1)
        return ues, targets

    def tell(self, values: Tensor) -> Tensor:
        """What each node sends to its own links. Broadcasting delivers it; the benchmark counts it here."""
        return values

    def hear(self, values: Tensor, axis: int = 1) -> Tensor:
        """What each node's own links send to it, summed."""
        return values.sum(axis, keepdim=True)

    def from_ues(self, values: Tensor) -> Tensor:
        """What each UE sends to its own links. Beams get zero."""
        return torch.cat([self.tell(values), self._no_targets], 2)

    def to_ues(self, values: Tensor) -> Tensor:
        """What each UE's own links send to it, summed."""
        return self.hear(self.split(values)[0])


@dataclass(frozen=True, eq=False)
class Graph(LocalGraph):
    """With the further edges that a minimum and a floor call for."""

    ue_ap: Edges
    target_link: Edges
    target_target: Edges

    @cached_property
    def own_illumination(self) -> Tensor:
        """[B, D, K + L] what a watt on each beam brings to its own target."""
        return self.own_gain * (1 - self.is_ue)

    @cached_property
    def peak_illumination(self) -> Tensor:
        """The most illumination per watt that any link puts on each target."""
        return self.split(self.coefficients.gain.amax(1, keepdim=True))[1]


def _top(score: Tensor, count: int, dim: int) -> Tensor:
    """Mark the `count` highest positive scores. Ties all stay, so that labels never decide."""
    if score.shape[dim] <= count:
        return score > 0
    return (score >= score.topk(count, dim, sorted=False).values.amin(dim, keepdim=True)) & (score > 0)


@torch.no_grad()
def neighbours(score: Tensor, count: int, dim: int) -> Tensor:
    """Nodes choose their `count` best partners along `dim`; a crowded partner keeps those it matters most to."""
    chosen = _top(score, count, dim)
    if score.shape[3 - dim] <= CROWDING * count:
        return chosen
    return _top((score * chosen).div_(score.amax(dim, keepdim=True).clamp_min(1e-37)), CROWDING * count, 3 - dim)


@torch.no_grad()
def _reach(c: LinkCoefficients, ap: Tensor) -> Tensor:
    """[B, K + L, M] the most that each AP can send to each node. It ranks neighbours."""
    size, links, nodes = c.gain.shape
    reach = c.gain.new_zeros(size, c.num_aps, nodes)
    aps = ap.view(size, links, 1).expand(-1, -1, nodes)
    budget = c.budget_w.view(size, links, 1).to(c.gain.dtype)
    for rows in pieces(links, size * nodes):
        reach.scatter_reduce_(1, aps[:, rows], c.gain[:, rows] * budget[:, rows], "amax")
    return reach.mT


def _worst_leaks(c: LinkCoefficients, count: int) -> Tensor:
    """[B, 2 × count, K] the rows of the contamination for the pilot-mates that each UE harms most."""
    harm = sum(slot.square() for slot in c.contamination.unbind(1)).unflatten(1, (-1, 2)).sum(2)  # type: ignore[union-attr]
    worst = harm.topk(count, 1).indices
    return torch.cat([2 * worst, 2 * worst + 1], 1)


def _ues_hear_all(ues: int, aps: int, settings: Model) -> bool:
    return aps <= settings.ue_neighbours and ues <= CROWDING * settings.ue_neighbours


def hears_everyone(ues: int, aps: int, targets: int, leaks: int, settings: Model) -> bool:
    """Whether a network is so small that no node has to choose its neighbours."""
    few_rivals = targets <= settings.target_neighbours and leaks <= 2 * settings.pilot_neighbours
    return few_rivals and _ues_hear_all(ues, aps, settings)


class Neighbourhoods(NamedTuple):
    """Who hears whom. None stands for all."""

    aps_of_ues: Tensor | None
    """[B, K, M]"""
    aps_of_targets: Tensor | None
    """[B, L, M]"""
    rivals: Tensor | None
    """[B, L, L]"""
    leaks: Tensor | None
    reach: Tensor
    """[B, K, M] by which the UEs rank the APs."""


def neighbourhoods(c: LinkCoefficients, settings: Model, all_targets: bool) -> Neighbourhoods:
    """With `all_targets`, every AP and every target hears every target."""
    ue_reach, target_reach = _reach(c, c.ap.flatten(1)).split([c.num_ues, c.num_targets], 1)
    per_target = settings.target_neighbours
    many_targets = c.num_targets > per_target and not all_targets
    many_mates = c.victim.shape[1] > 2 * settings.pilot_neighbours
    many_aps = not _ues_hear_all(c.num_ues, c.num_aps, settings)
    return Neighbourhoods(
        aps_of_ues=neighbours(ue_reach, settings.ue_neighbours, 2) if many_aps else None,
        aps_of_targets=neighbours(target_reach, per_target, 1) if many_targets else None,
        rivals=neighbours(c.echo_coupling.mT, per_target, 2) if many_targets else None,
        leaks=_worst_leaks(c, settings.pilot_neighbours) if many_mates else None,
        reach=ue_reach,
    )


def _local_fields(
    c: LinkCoefficients, goal: Terms, near: Neighbourhoods, sparse: bool
) -> tuple[LinkCoefficients, Terms, Tensor, Edges, Tensor, Tensor]:
    own_gain = c.gain.view(*c.ap.shape, -1).diagonal(dim1=2, dim2=3).contiguous()
    ue_link = connect(near.aps_of_ues, c.gain.mT[:, : c.num_ues], sparse, c.ap.flatten(1))
    if near.leaks is None:
        return c, goal, own_gain, ue_link, c.contamination, c.victim
    contamination = c.contamination.gather(2, near.leaks[:, None].expand(-1, c.ap.shape[1], -1, -1))
    return c, goal, own_gain, ue_link, contamination, c.victim.gather(1, near.leaks)


def local_graph(c: LinkCoefficients, goal: Terms, settings: Model, sparse: bool | None = None) -> LocalGraph:
    """The edges of the local rounds: each UE's prices reach its strongest APs and its worst pilot-mates."""
    sparse = c.num_aps / settings.ue_neighbours > sizes.BLOCKS_PER_NEIGHBOUR if sparse is None else sparse
    return LocalGraph(*_local_fields(c, goal, neighbourhoods(c, settings, all_targets=True), sparse))


def build_graph(
    c: LinkCoefficients, goal: Terms, settings: Model, sparse: bool | None = None, all_targets: bool = False
) -> Graph:
    """With `all_targets`, every AP and every target hears every target."""
    if sparse is None:
        for_targets = 0 if all_targets else c.num_targets / settings.target_neighbours
        sparse = max(c.num_aps / settings.ue_neighbours, for_targets) > sizes.BLOCKS_PER_NEIGHBOUR
    near = neighbourhoods(c, settings, all_targets)
    return Graph(
        *_local_fields(c, goal, near, sparse),
        ue_ap=connect(near.aps_of_ues, near.reach.sign_(), sparse),
        target_link=connect(
            near.aps_of_targets, c.gain.mT[:, c.num_ues :], sparse and not all_targets, c.ap.flatten(1)
        ),
        target_target=connect(near.rivals, c.echo_coupling.mT, sparse and not all_targets),
    )
