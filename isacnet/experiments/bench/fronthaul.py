"""The paper's notion of scalability, counted: the most that power control asks of any one AP as the network grows."""

from typing import Any

import torch

from isacnet.experiments.bench.suites import Suite, scaled
from isacnet.pages.tables import TextTable
from isacnet.physics.coefficients import link_coefficients
from isacnet.physics.goal import MAX_MIN
from isacnet.policies.gnn.checkpoint import load_checkpoint
from isacnet.policies.gnn.edges import EdgeList
from isacnet.policies.gnn.graph import build_graph
from isacnet.progress import progress

_SIZES = (16, 64, 256, 1024, 4096)
# Scalars between an AP and one node in one round, both ways. A neighbouring UE sends four sums and its price, and gets
# four sums. A neighbouring target sends its worth, harm and order, and gets three sums.
_PER_UE, _PER_TARGET = 9, 6
# A link gets its node's weight, binding, order, surplus and signal, and reports its signal, own gain, surplus, load
# and rent. Both hidden states come on top, and so do four scalars for each pilot-mate that is priced.
_PER_LINK, _PER_PILOT_MATE = 10, 4


def _count(num_aps: int, checkpoint: str | None) -> dict[str, Any]:
    settings = load_checkpoint(checkpoint).model.settings
    c = link_coefficients(Suite("", scaled(num_aps)).network(0), torch.float32)
    graph, live = build_graph(c, MAX_MIN.terms(c), settings, sparse=True), (c.budget_w > 0).flatten()
    assert isinstance(graph.ue_ap, EdgeList) and isinstance(graph.target_link, EdgeList)

    def at_each_ap(aps: torch.Tensor) -> torch.Tensor:
        return aps.bincount(minlength=num_aps + 1)[:num_aps]

    links, data_links = (
        at_each_ap(graph.ap[0, live]),
        at_each_ap(graph.ap[0, live & (graph.is_ue > 0).expand_as(c.ap).flatten()]),
    )
    ues, (target, link) = at_each_ap(graph.ue_ap.index[1]), graph.target_link.index
    targets = at_each_ap(torch.stack([target, graph.ap[0, link]]).unique(dim=1)[1])
    scalars = _PER_UE * ues + _PER_TARGET * targets + (_PER_LINK + settings.node_state + settings.link_state) * links
    scalars += _PER_PILOT_MATE * (graph.victim.shape[1] // 2) * data_links
    # A central solver needs each link's gain at every node and its signal, and each data link's contamination.
    central = links * (c.ap.shape[2] + 2) + data_links * c.victim.shape[1]
    most = {"links": links, "gnn_messages": ues + targets + links, "gnn_scalars": scalars, "opc_scalars": central}
    return {"num_aps": num_aps} | {name: int(values.max()) for name, values in most.items()}


def fronthaul(largest: int, checkpoint: str | None) -> list[dict[str, Any]]:
    sizes, rows = [size for size in _SIZES if size <= largest], []
    with progress("Counting", len(sizes)) as advance:
        for size in sizes:
            rows.append(_count(size, checkpoint))
            advance()
    return rows


def fronthaul_table(rows: list[dict[str, Any]]) -> TextTable:
    header = ["APs", "Links", "fpc: scalars", "gnn: messages a round", "gnn: scalars a round", "opc: scalars"]
    cells = [
        [f"{value:,}" for value in (r["num_aps"], r["links"], 0, r["gnn_messages"], r["gnn_scalars"], r["opc_scalars"])]
        for r in rows
    ]
    note = "fpc uses only the AP's own gains, so it sends nothing. opc sends one message up and gets one back."
    return TextTable("The most at any one AP, on one drop of each size", header, cells, note)
