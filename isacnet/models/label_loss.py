"""`label_loss`: how far a model's log shares lie from the solver's, on the graphs of a `DropDataset`."""

from collections.abc import Sequence

import torch
from torch import Tensor
from torch.nn.functional import smooth_l1_loss
from torch_geometric.data import HeteroData
from torch_geometric.utils import scatter

from isacnet.models.hetero import LIGHTS, SERVES
from isacnet.support.errors import InputError

# A link that has this part of its UE's strongest share counts as off.
_OFF = 0.03
_LINK_WEIGHT = 0.5


def _apart(found: Tensor, wanted: Tensor) -> Tensor:
    return smooth_l1_loss(found, wanted, beta=0.1, reduction="sum") / max(1, len(found))


def label_loss(graph: HeteroData, log_shares: Sequence[Tensor]) -> Tensor:
    """A scalar loss for a model's answer to a graph or a batch: the log shares of the edges `serves` and `lights`.

    The optimum switches most beams and many links off, so a squared error in `y` is all about how far off they are.
    Here a link that is off need only be small, and what counts most is the strength of each UE's signal.

        isacnet.label_loss(batch, model(batch)).backward()
    """
    if "y" not in graph[SERVES]:
        raise InputError("label_loss needs the labelled graphs of a DropDataset")
    if [own.numel() for own in log_shares] != [graph[kind].num_edges for kind in (SERVES, LIGHTS)]:
        raise InputError("label_loss needs two tensors: a log share for each edge 'serves', and for each edge 'lights'")
    data, beams = (own.flatten() for own in log_shares)
    serves = graph[SERVES]
    ue = serves.edge_index[1]

    def log_signal(log_share: Tensor) -> Tensor:
        # An edge's first feature is its part of the UE's signal at full budgets.
        return 2 * scatter((serves.edge_attr[:, 0] + 1e-12).sqrt() * (log_share / 2).exp(), ue).clamp_min(1e-15).log()

    def above(off: Tensor, found: Tensor, wanted: Tensor) -> Tensor:
        return _apart(torch.logaddexp(found, off), torch.logaddexp(wanted, off))

    off = (_OFF * scatter(serves.y.exp(), ue, reduce="max")[ue]).log()
    links = above(off, data, serves.y) + above(off.median(), beams, graph[LIGHTS].y)
    return _apart(log_signal(data.clamp_max(10)), log_signal(serves.y)) + _LINK_WEIGHT * links
