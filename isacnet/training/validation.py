"""How good a model is on fixed drops, without the last step's linear program."""

from collections import defaultdict

import torch
from torch import Tensor

from isacnet.physics.formulas import log_sinr, sinr, totals
from isacnet.policies.fpc import fractional_share
from isacnet.training.drops import Batch
from isacnet.training.learners import Learner
from isacnet.training.objective import floor_price


def _one(learner: Learner, batch: Batch) -> dict[str, Tensor]:
    c, readings = batch.coefficients, learner.candidates(batch)
    utility = torch.stack([batch.goal.utility(c, now.level, now.power_w).flatten() for now in readings])
    level = torch.stack([now.level for now in readings]).amin((2, 3))
    shortfall = torch.stack([now.shortfall for now in readings]).relu().sum((2, 3))
    best, chosen = utility.masked_fill(shortfall > 0, -torch.inf).max(0)
    # A missed floor counts as a rate of zero.
    nats = level.gather(0, chosen[None])[0].exp().log1p() * best.isfinite()
    out = {
        "score": (utility - floor_price(batch).flatten() * shortfall).amax(0),
        "min_rate_mbps": nats * batch.bps_per_nat.to(nats) / 1e6,
        "ratio_to_fpc": nats / sinr(c, fractional_share(c) * c.budget_w).amin(1).log1p(),
        "floor_violations": best.isinf().float(),
    }
    if batch.label_w is not None:
        labelled = batch.goal.utility(c, log_sinr(totals(c, batch.label_w)), batch.label_w).flatten()
        out["gap_to_labels"] = 1 - (best - labelled).exp()
    return out


@torch.no_grad()
def validate(learner: Learner, batches: list[Batch], device: torch.device) -> dict[str, float]:
    """Means over each batch and then over the batches. `score`, the penalised utility, picks the best model."""
    means, out = defaultdict(list), {}
    for index, batch in enumerate(batches):
        for name, values in _one(learner, batch.to(device)).items():
            means[name].append(values.mean().item())
            if len(batches) > 1:
                out[f"validation_{index}/{name}"] = means[name][-1]
    return out | {f"validation/{name}": sum(values) / len(values) for name, values in means.items()}
