"""`label_loss`: how far a model's log shares lie from the solver's, on the graphs of a `DropDataset`."""

from collections.abc import Sequence

import torch
from torch import Tensor
from torch.nn.functional import smooth_l1_loss
from torch_geometric.data import HeteroData
from torch_geometric.utils import scatter

from isacnet.models.hetero import LIGHTS, SERVES
from isacnet.support.errors import InputError

# These were chosen on validation drops. A link that has the part `_OFF` of its UE's strongest share counts as off.
_OFF, _SHARPNESS, _LIKENESS_WEIGHT = 0.03, 2.0, 0.1
_HIGHEST_LOG_SHARE = 5.0


def _apart(found: Tensor, wanted: Tensor) -> Tensor:
    return smooth_l1_loss(found, wanted, beta=0.1, reduction="sum") / max(1, len(found))


def _apart_above(off: Tensor, found: Tensor, wanted: Tensor) -> Tensor:
    """Between log shares, but for how far they lie under `off`."""
    return _apart(torch.logaddexp(found, off), torch.logaddexp(wanted, off))


def label_loss(graph: HeteroData, log_shares: Sequence[Tensor]) -> Tensor:
    """A scalar loss for a model's answer to a graph or a batch: the log shares of the edges `serves` and `lights`.

    The optimum switches most beams and many links off, so a squared error in `y` is all about how far off they are.
    Here a UE whose signal is weaker than its label's costs most, and more power than the label's costs in all. A link
    that is off need only be small.

        isacnet.label_loss(batch, model(batch)).backward()
    """
    serves, lights = graph[SERVES], graph[LIGHTS]
    if "y" not in serves:
        raise InputError("label_loss needs the labelled graphs of a DropDataset")
    if [own.numel() for own in log_shares] != [serves.num_edges, lights.num_edges]:
        raise InputError("label_loss needs two tensors: a log share for each edge 'serves', and for each edge 'lights'")
    data, beams = (own.flatten() for own in log_shares)
    ue = serves.edge_index[1]
    drop = {kind: graph[kind].get("batch", ue.new_zeros(graph[kind].num_nodes)) for kind in ("ue", "target")}
    of_link, of_beam = drop["ue"][ue], drop["target"][lights.edge_index[1]]

    def share(log_share: Tensor) -> Tensor:
        return log_share.clamp_max(_HIGHEST_LOG_SHARE).exp()

    def log_signal(log_share: Tensor) -> Tensor:
        # An edge's first feature is its part of the UE's signal at full budgets.
        amplitude = (serves.edge_attr[:, 0] + 1e-12).sqrt() * share(log_share / 2)
        return 2 * scatter(amplitude, ue, dim_size=len(drop["ue"])).clamp_min(1e-15).log()

    def log_total(of_data: Tensor, of_beams: Tensor) -> Tensor:
        return scatter(share(torch.cat([of_data, of_beams])), torch.cat([of_link, of_beam])).log()

    # Together, these two stand for the worst UE's loss of SINR.
    error = log_signal(data) - log_signal(serves.y)
    weakest = scatter((-_SHARPNESS * error).clamp_max(60).exp(), drop["ue"], reduce="mean").log() / _SHARPNESS
    excess = log_total(data, beams) - log_total(serves.y, lights.y)

    # The common scale of a drop's powers hardly moves a SINR, so it counts apart.
    scale = scatter(error, drop["ue"], reduce="mean")
    off = (_OFF * scatter(serves.y.exp(), ue, reduce="max")[ue]).log()
    links = _apart_above(off, data - scale[of_link], serves.y)
    links = links + _apart_above(scatter(off, of_link, reduce="mean")[of_beam], beams - scale[of_beam], lights.y)
    likeness = _apart(error, scale[drop["ue"]]) + 0.5 * links + 0.3 * _apart(scale, 0 * scale)
    return (weakest + excess).mean() + _LIKENESS_WEIGHT * likeness
