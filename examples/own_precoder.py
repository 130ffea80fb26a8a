"""A precoder of your own, beside the built-in ones. `isacnet compare --precoder examples/own_precoder.py:local_rzf`."""

from typing import Any

import torch

import isacnet


def local_rzf(known: Any) -> torch.Tensor:
    """Each AP forces its own UEs towards zero, and takes no account of its estimates' errors."""
    channel = (known.channel * known.serves[..., None]).permute(0, 2, 3, 1)  # [draws, M, N, K]
    system = known.pilot_power_w * channel @ channel.mH + torch.eye(channel.shape[2])
    return torch.linalg.solve(system, channel).permute(0, 3, 1, 2)


def main(drops: int = 10) -> isacnet.Sweep:
    precoders = {"scenario.precoder": ["mr", local_rzf, "local-mmse", "p-mmse"]}
    return isacnet.compare(policies=["gnn", "fpc"], config="operator", sweep=precoders, drops=drops, trials=0)


if __name__ == "__main__":
    for row in main().rows:
        print(f"{row['value']:>26} {row['policy']}: a median of {row['median_rate_bps'] / 1e6:.0f} Mb/s")
