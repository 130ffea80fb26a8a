"""A PyG model under a Lightning Trainer of one's own, and then beside the paper's optimiser and rule."""

import lightning
import torch
from lightning.pytorch.loggers import CSVLogger
from own_model import HeteroGNN

import isacnet


def main(steps: int = 300, drops: int = 8, out: str = "runs/own-trainer") -> isacnet.Comparison:
    torch.manual_seed(0)
    model = HeteroGNN(width=32, depth=2)
    module = isacnet.PowerControlModule(model, "max-min", learning_rate=3e-3)
    trainer = lightning.Trainer(max_steps=steps, logger=CSVLogger(out), enable_checkpointing=False, devices=1)
    trainer.fit(module, isacnet.DropDataModule("own-model", batch_size=8))
    isacnet.save_model(model, f"{out}/model", overwrite=True)

    result = isacnet.compare(policies={"mine": model, "opc": "opc", "fpc": "fpc"}, drops=drops, trials=0)
    for name, figures in result.summary["policies"].items():
        print(f"{name}: the worst UE gets {figures['mean_min_rate_bps'] / 1e6:.2f} Mb/s")
    return result


if __name__ == "__main__":
    main()
