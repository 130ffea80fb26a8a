"""The rounds' state, carried over to a network whose nodes or links have changed."""

from typing import Any, NamedTuple

import torch
from torch import Tensor

from isacnet.models.feedback import Feedback
from isacnet.models.graph import Graph
from isacnet.models.state import State, read, within_budgets


class Origins(NamedTuple):
    """For each UE, target and link of the new graph, its index in the old one, or −1."""

    ues: Tensor
    targets: Tensor
    nodes: Tensor
    links: Tensor

    @classmethod
    def between(cls, old: Graph, new: Graph, ues: Tensor, targets: Tensor) -> "Origins":
        """A link stays if its node does, and its AP is the same."""
        before = old.coefficients
        nodes = torch.cat([ues, torch.where(targets < 0, -1, targets + before.num_ues)])
        old_ap = torch.where(before.budget_w > 0, before.ap, -1)[0][:, nodes]
        same = (new.coefficients.ap[0, :, None] == old_ap) & (nodes >= 0) & (new.live[0, :, None] > 0)
        links = torch.where(same.any(1), same.int().argmax(1) * before.ap.shape[2] + nodes, -1)
        return cls(ues, targets, nodes, links.flatten())


def taken(old: Tensor, fresh: Tensor, origin: Tensor) -> Tensor:
    """Along the last axis, the old values where there is an origin, and else the fresh ones."""
    if not old.shape[-1]:
        return fresh
    return torch.where(origin >= 0, old[..., origin], fresh)


def of_links(old: Tensor, fresh: Tensor, origins: Origins) -> Tensor:
    """Carry tensors [1, D, K + L] over to the new links."""
    return taken(old.flatten(1), fresh.flatten(1), origins.links).view_as(fresh)


def _each(old: Any, fresh: Any, origin: Tensor) -> Any:
    return type(old)(*(taken(*pair, origin) for pair in zip(old, fresh, strict=True)))


def carried_over(old: State, fresh: State, graph: Graph, origins: Origins) -> State:
    """What is new starts as in `fresh`, the first state on the new `graph`."""
    log_share, load = within_budgets(graph, of_links(old.log_share, fresh.log_share, origins))
    now = read(graph, log_share)
    # Weights count only against each other, so a newcomer's starts among the others'.
    level = old.ues.log_weight.median()
    ues = fresh.ues._replace(log_weight=fresh.ues.log_weight + level)
    targets = fresh.targets._replace(log_weight=fresh.targets.log_weight + level)
    feedback = None
    if old.feedback:
        blank = Feedback.before_any(now)
        origin = {name: origins.targets if name.startswith("sir_") else origins.ues for name in Feedback._fields}
        feedback = Feedback(*map(taken, old.feedback, blank, origin.values()))
    trail = old.trail and _each(old.trail, (now.log_sinr, *[torch.zeros_like(fresh.aim)] * 3), origins.ues)
    return State(
        log_share=log_share,
        step=of_links(old.step, fresh.step, origins),
        load=load,
        hidden=taken(old.hidden, fresh.hidden, origins.links),
        ues=_each(old.ues, ues, origins.ues),
        targets=_each(old.targets, targets, origins.targets),
        reports=_each(old.reports, fresh.reports, origins.nodes),
        echo_reports=_each(old.echo_reports, fresh.echo_reports, origins.targets),
        aim=taken(old.aim, fresh.aim + old.aim.median(), origins.ues),
        now=now,
        trail=trail,
        feedback=feedback,
    )
