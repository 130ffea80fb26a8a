"""How good a model is on fixed drops, without the last step's linear program."""

from collections import defaultdict

import torch
from torch import Tensor

from isacnet.physics.formulas import sinr
from isacnet.policies.fpc import fractional_share
from isacnet.policies.gnn.graph import Graph
from isacnet.policies.gnn.model import PowerGNN
from isacnet.training.drops import Batch
from isacnet.training.objective import floor_price

_ROUNDS = 24


def _one(model: PowerGNN, batch: Batch) -> dict[str, Tensor]:
    c = batch.coefficients
    graph = Graph(c, batch.sir_floor_db, model.settings)
    readings = [now for _, now in model.rounds(graph, model.start(graph), _ROUNDS)]
    level = torch.stack([now.level for now in readings]).amin((2, 3))
    shortfall = torch.stack([now.shortfall for now in readings]).relu().sum((2, 3))
    # A missed floor counts as a rate of zero.
    nats = (level.exp().log1p() * (shortfall == 0)).amax(0)
    out = {
        "score": (level - floor_price(batch).squeeze(1) * shortfall).amax(0),
        "min_rate_mbps": nats * batch.bps_per_nat.to(nats) / 1e6,
        "ratio_to_fpc": nats / sinr(c, fractional_share(c) * c.budget_w).amin(1).log1p(),
        "floor_violations": (shortfall.amin(0) > 0).float(),
    }
    if batch.label_w is not None:
        out["gap_to_labels"] = 1 - nats / sinr(c, batch.label_w).amin(1).log1p()
    return out


@torch.no_grad()
def validate(model: PowerGNN, batches: list[Batch], device: torch.device) -> dict[str, float]:
    """Means over each batch and then over the batches. `score`, the penalised log SINR, picks the best model."""
    means, out = defaultdict(list), {}
    for index, batch in enumerate(batches):
        for name, values in _one(model, batch.to(device)).items():
            means[name].append(values.mean().item())
            if len(batches) > 1:
                out[f"validation_{index}/{name}"] = means[name][-1]
    return out | {f"validation/{name}": sum(values) / len(values) for name, values in means.items()}
