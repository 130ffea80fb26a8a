"""Train a torch model of your own on isacnet's loss, and enter it in a comparison.

python examples/own_model.py runs/own-model
"""

import sys

import torch
from torch import Tensor, nn

import isacnet


class LinkModel(nn.Module):
    """Sets each link's power from its gain, its UE's signal, and the weakest UE's."""

    def __init__(self) -> None:
        super().__init__()
        self.layers = nn.Sequential(nn.Linear(4, 32), nn.SiLU(), nn.Linear(32, 32), nn.SiLU(), nn.Linear(32, 1))

    def forward(self, c: isacnet.LinkCoefficients) -> Tensor:
        # Tensors over links are [network, link of the node, node]; the UEs come first, then the targets.
        is_data = c.signal > 0
        own = c.signal.sum(1, keepdim=True).clamp_min(1e-6)
        weakest = own[..., : c.num_ues].amin(2, keepdim=True)
        features = [is_data.float(), c.signal / own, is_data * (own / weakest).log(), weakest.log() / 3]
        log_share = self.layers(torch.stack(torch.broadcast_tensors(*features), -1)).squeeze(-1) - 2
        return c.within_budget(c.budget_w * log_share.clamp_max(5).exp())

    def policy(self, network: isacnet.Network, sir_floor_db: float | None) -> tuple[Tensor, Tensor]:
        c = isacnet.link_coefficients(network, torch.float32)
        data_w, sensing_w = c.unpack(self(c))
        return data_w[0], sensing_w[0]


def main(out: str, steps: int = 400, drops: int = 20) -> isacnet.Comparison:
    torch.manual_seed(0)
    config, model = isacnet.load_config("paper"), LinkModel()
    networks = [isacnet.simulate(config, seed, split="train") for seed in range(128)]
    batch = isacnet.link_coefficients(networks, torch.float32)
    optimiser = torch.optim.Adam(model.parameters(), 1e-2)
    for _ in range(steps):
        optimiser.zero_grad()
        isacnet.max_min_loss(batch, model(batch), sir_floor_db=-5.0, sharpness=10).mean().backward()
        optimiser.step()

    unseen = [isacnet.simulate(config, seed) for seed in range(drops)]
    comparison = isacnet.compare(unseen, {"mine": model.policy, "fpc": "fpc", "gnn": "gnn", "optimal": "optimal"})
    comparison.write(out)
    print(*comparison.summary["trade_offs"], sep="\n")
    return comparison


if __name__ == "__main__":
    main(sys.argv[1])
