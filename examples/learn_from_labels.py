"""An ordinary PyG loop that fits a model to the optimum's powers."""

from collections.abc import Callable
from itertools import chain, islice, repeat
from typing import Any

import torch
from own_model import HeteroGNN
from torch_geometric.loader import DataLoader

import isacnet


def fit(model: torch.nn.Module, graphs: list[Any], steps: int, loss: Callable[..., Any] = isacnet.label_loss) -> None:
    loader = DataLoader(graphs, batch_size=16, shuffle=True)
    optimiser = torch.optim.AdamW(model.parameters())
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, 3e-3, total_steps=steps, pct_start=0.15)
    for batch in islice(chain.from_iterable(repeat(loader)), steps):
        optimiser.zero_grad()
        loss(batch, model(batch)).backward()
        torch.nn.utils.clip_grad_norm_(model.parameters(), 1.0)
        optimiser.step()
        schedule.step()


def main(labels: int = 300, steps: int = 600, drops: int = 20, out: str = "runs/labels") -> isacnet.Comparison:
    isacnet.label(out=out, drops=labels, split="train")
    torch.manual_seed(0)
    untrained, model = HeteroGNN(width=32, depth=2), HeteroGNN(width=32, depth=2)
    fit(model, list(isacnet.DropDataset(out)), steps)

    policies: dict[str, Any] = {"untrained": untrained, "fitted": model, "optimal": "optimal"}
    result = isacnet.compare(policies=policies, drops=drops, trials=0)
    for name, figures in result.summary["policies"].items():
        print(f"{name}: the worst UE gets {figures['mean_min_rate_bps'] / 1e6:.2f} Mb/s")
    return result


if __name__ == "__main__":
    main()
