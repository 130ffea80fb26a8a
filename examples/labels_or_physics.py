"""One PyG model on labels and on the physics, and our rounds: each from nothing, for the same time on one thread."""

import time
from collections.abc import Callable
from functools import partial
from typing import Any

import lightning
import torch
from learn_from_labels import fit
from own_model import LINKS, HeteroGNN

import isacnet

QUIET: dict[str, Any] = {
    "logger": False,
    "enable_checkpointing": False,
    "enable_model_summary": False,
    "enable_progress_bar": False,
}


def squared_error(graph: Any, log_shares: list[torch.Tensor]) -> torch.Tensor:
    return (
        torch.cat([own.flatten() - graph[kind].y for kind, own in zip(LINKS, log_shares, strict=True)]).square().mean()
    )


def on_labels(graphs: list[Any], loss: Callable[..., Any], steps: int) -> torch.nn.Module:
    fit(model := HeteroGNN(width=32, depth=2), graphs, steps, loss)
    return model


def on_physics(make: Callable[[], torch.nn.Module], drops: isacnet.DropDataModule, steps: int) -> torch.nn.Module:
    trainer = lightning.Trainer(max_steps=steps, devices=1, limit_val_batches=0, **QUIET)
    trainer.fit(isacnet.PowerControlModule(model := make(), "max-min"), drops)
    return model


def ours() -> torch.nn.Module:
    """The bundled model's class and sizes, with new weights."""
    bundled: Any = isacnet.load_model()
    return type(bundled)(bundled.settings)


def for_a_time(train: Callable[[int], torch.nn.Module], seconds: float) -> tuple[torch.nn.Module, int, float]:
    """Short runs tell how many steps fit. Also those steps, and the time that they took."""

    def timed(steps: int) -> tuple[torch.nn.Module, int, float]:
        torch.manual_seed(0)
        start = time.process_time()
        return train(steps), steps, time.process_time() - start

    _, short_s, long_s = (timed(steps)[2] for steps in (10, 10, 50))
    return timed(max(10, 10 + round(40 * (seconds - short_s) / (long_s - short_s))))


def main(seconds: float = 40, labels: int = 480, drops: int = 100, out: str = "runs/labels") -> isacnet.Comparison:
    torch.set_num_threads(1)
    isacnet.label(out=out, drops=labels, split="train")
    graphs = list(isacnet.DropDataset(out))
    # The physics gets as many drops as the labels, and neither pays for making them.
    pool = {"training.pool_batches": max(1, labels // 16)}
    soft, sharp = (isacnet.DropDataModule(isacnet.load_config(name, pool), 16) for name in ("own-model", "paper"))
    for number in range(pool["training.pool_batches"]):
        soft.training_batch(number)
        sharp.training_batch(number)
    ways = {
        "PyG, squared error in y": partial(on_labels, graphs, squared_error),
        "PyG, label_loss": partial(on_labels, graphs, isacnet.label_loss),
        "PyG, physics": partial(on_physics, partial(HeteroGNN, width=32, depth=2), soft),
        "Ours, physics": partial(on_physics, ours, sharp),
    }
    runs = {name: for_a_time(train, seconds) for name, train in ways.items()}
    runs |= {"PyG, untrained": (HeteroGNN(width=32, depth=2), 0, 0), "Ours, untrained": (ours(), 0, 0)}

    policies: dict[str, Any] = {name: model for name, (model, _, _) in runs.items()}
    result = isacnet.compare(policies=policies | {"optimal": "optimal"}, drops=drops, trials=0)
    print("| | Steps | Time (s) | Share of the optimum (%) | Floor ignored (%) | Floors met (%) |")
    for name, (_, steps, taken_s) in runs.items():
        own = result.summary["policies"][name]
        shares = own["share_of_optimum"]["mean"], own["mean_share_ignoring_floor"], own["floors_met"]
        print(f"| {name} | {steps:,} | {taken_s:.0f} |", *(f"{100 * share:.1f} |" for share in shares))
    return result


if __name__ == "__main__":
    main()
