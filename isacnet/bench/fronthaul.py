"""The paper's notion of scalability, counted: the most that power control asks of any one AP as the network grows."""

from dataclasses import dataclass, field
from typing import Any

import torch
from torch import Tensor

from isacnet.bench.suites import Suite, scaled
from isacnet.goals.goal import Goal
from isacnet.models.edges import EdgeList
from isacnet.models.graph import Graph, build_graph
from isacnet.models.local_gnn import ROUNDS
from isacnet.models.resolve import resolve, serves
from isacnet.pages.tables import Columns, Rows, TextTable, table_of
from isacnet.physics.coefficients import LinkCoefficients, link_coefficients
from isacnet.policies.gnn.in_torch import search_on_graph
from isacnet.policies.gnn.stopping import rules_for
from isacnet.support.progress import progress

_SIZES = (16, 64, 256, 1024, 4096)


@dataclass
class _Tapped:
    """Edges that count what is sent along them. An AP gets one copy for all its links."""

    edges: EdgeList
    neighbours: Tensor
    passed: Tensor

    def send(self, values: Tensor) -> Tensor:
        self.passed += values.shape[1] * self.neighbours
        return self.edges.send(values)

    def send_back(self, values: Tensor) -> Tensor:
        self.passed += values.shape[1] * self.neighbours
        return self.edges.send_back(values)


@dataclass(frozen=True, eq=False)
class _TappedGraph(Graph):
    """Counts the scalars that each AP sends and receives."""

    passed: Tensor = field(kw_only=True)
    is_sparse = True

    def tell(self, values: Tensor) -> Tensor:
        nodes = values.shape[-1]
        self.passed.add_(self.links_at_aps(nodes) * (values.numel() // nodes))
        return values

    def hear(self, values: Tensor, axis: int = 1) -> Tensor:
        return self.tell(super().hear(values, axis))

    def links_at_aps(self, nodes: int) -> Tensor:
        """Of the first `nodes` nodes. The last entry is for padding."""
        return self.ap.view_as(self.live)[..., :nodes].flatten().bincount(minlength=len(self.passed))


def _tapped(graph: Graph) -> _TappedGraph:
    passed, parts = torch.zeros(graph.coefficients.num_aps + 1, dtype=torch.long), dict(vars(graph))
    for name in ("ue_ap", "ue_link", "target_link"):
        node, end = parts[name].index
        aps = end if name == "ue_ap" else graph.ap[0, end]
        neighbours = torch.stack([node, aps]).unique(dim=1)[1].bincount(minlength=len(passed))
        parts[name] = _Tapped(parts[name], neighbours, passed)
    return _TappedGraph(**parts, passed=passed)


def _tapped_for(c: LinkCoefficients, goal: Goal, checkpoint: str | None) -> tuple[_TappedGraph, Any]:
    model = resolve(goal, checkpoint=checkpoint if serves(checkpoint, goal) else None).model
    return _tapped(build_graph(c, goal.terms(c), model.settings, sparse=True)), model


@torch.inference_mode()
def _count(num_aps: int, checkpoint: str | None) -> dict[str, Any]:
    goal = Goal(sir_floor_db=-10 if num_aps < 1024 else -15)
    c = link_coefficients(Suite("", scaled(num_aps)).network(0), torch.float32)
    (graph, model), (local, local_model) = (_tapped_for(c, own, checkpoint) for own in (goal, Goal("service")))
    rounds = int(search_on_graph(graph, model, rules_for(goal, c.num_ues, patient=True), c.each).rounds[0])
    local_model.last_round(local)
    links, data_links = (graph.links_at_aps(nodes) for nodes in (c.ap.shape[2], c.num_ues))
    each = {
        "links": links,
        "gnn_messages": graph.ue_ap.neighbours + graph.target_link.neighbours + links,  # type: ignore[union-attr]
        "gnn_scalars": graph.passed // rounds,
        "gnn_total": graph.passed,
        "service_total": local.passed,
        # A central solver needs each link's gain at every node and its signal, and each data link's contamination.
        "opc_scalars": links * (c.ap.shape[2] + 2) + data_links * c.victim.shape[1],
    }
    most = {name: int(values[:-1].max()) for name, values in each.items()}
    return {"num_aps": num_aps, "gnn_rounds": rounds, "service_rounds": ROUNDS} | most


def fronthaul(largest: int, checkpoint: str | None) -> Rows:
    sizes, rows = [size for size in _SIZES if size <= largest], []
    with progress("Counting", len(sizes)) as advance:
        for size in sizes:
            rows.append(_count(size, checkpoint))
            advance()
    return rows


def fronthaul_table(rows: Rows) -> TextTable:
    keys = {
        "APs": "num_aps",
        "Links": "links",
        "service: rounds": "service_rounds",
        "service: scalars": "service_total",
    }
    keys |= {"max-min: rounds": "gnn_rounds", "max-min: scalars": "gnn_total"}
    columns: Columns = {heading: (key, ",") for heading, key in (keys | {"opc: scalars": "opc_scalars"}).items()}
    note = "fpc uses only the AP's own gains, so it sends nothing. opc sends one message up and gets one back."
    return table_of("Scalars to and from the busiest AP over all rounds, on one drop of each size", rows, columns, note)
