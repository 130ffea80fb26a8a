"""A broad family of smooth utilities, on which the rounds learn to follow any slopes."""

import numpy as np
import torch
from torch import Tensor

from isacnet.goals.outcome import Outcome
from isacnet.physics.coefficients import LinkCoefficients


def stand_in(outcome: Outcome) -> Tensor:
    """A member of the family, until each network has drawn its own."""
    return outcome.rate_bps.log().mean(-1) + 0.1 * outcome.beam_snr.log1p().sum((1, 2))


def _log_power_mean(values: Tensor, weights: Tensor, order: Tensor) -> Tensor:
    """Over the last axis. Order −1 is the harmonic mean, 1 the arithmetic; the lower, the nearer the minimum."""
    return (weights.log() + order * values.log()).logsumexp(-1, keepdim=True) / order


class RandomUtility:
    """One for each network of a batch: a mean of the rates, a price on power, and a reward for echoes."""

    def __init__(self, c: LinkCoefficients, rng: np.random.Generator) -> None:
        size = (len(c), 1)

        def between(low: float, high: float, chance: float = 1) -> np.ndarray:
            """Evenly in the logarithm, and zero but for the `chance`."""
            return np.exp(rng.uniform(np.log(low), np.log(high), size)) * (rng.random(size) < chance)

        weights = np.exp(between(0.1, 1.5, 0.4) * rng.standard_normal((len(c), c.num_ues)))
        unit_bps = c.bps_per_nat.numpy().reshape(size)
        budget_w = c.ap_power_w.numpy().sum(1, keepdims=True)
        pricing = rng.choice(3, size, p=[0.35, 0.3, 0.35])
        self.drawn = {
            "weights": weights / weights.sum(1, keepdims=True),
            "order": np.where(rng.random(size) < 0.35, rng.uniform(0.05, 1, size) ** 0.4, -between(0.05, 12)),
            "given_bps": between(0.01, 1, 0.3) * unit_bps,
            "per_cap_bps": between(0.3, 8, 0.3) / unit_bps,
            "spread_price": between(0.1, 1.5, 0.15),
            "watt_price": between(0.1, 60) / budget_w * (pricing == 1),
            "per_fixed_w": between(0.3, 100) / budget_w * (pricing == 2),
            "snr_weight": between(0.02, 0.6, 0.4),
            "pooled": rng.random(size) < 0.5,
            "sir_weight": between(0.03, 0.6, 0.2) * (c.num_targets > 1),
            "sir_order": -between(0.3, 4),
        }

    def __call__(self, outcome: Outcome) -> Tensor:
        p = {name: torch.from_numpy(values).to(outcome.sinr) for name, values in self.drawn.items()}
        rate = outcome.rate_bps / (1 + outcome.rate_bps * p["per_cap_bps"]) + p["given_bps"]
        utility = _log_power_mean(rate, p["weights"], p["order"])
        # A price on inequality makes the slopes of the strongest UEs negative.
        variation = outcome.rate_bps.var(-1, correction=0, keepdim=True) / outcome.rate_bps.mean(-1, True).square()
        utility = utility - p["spread_price"] * (0.05 + variation).sqrt()

        sent_w = outcome.sent_w.sum(-1, keepdim=True)
        utility = utility - p["watt_price"] * sent_w - (p["per_fixed_w"] * sent_w).log1p()
        if outcome.beam_snr.shape[1]:
            by_beam = outcome.beam_snr.log1p().mean(-1)
            by_target = outcome.beam_snr.sum(-1).log1p()
            utility = utility + p["snr_weight"] * by_beam.lerp(by_target, p["pooled"]).mean(-1, keepdim=True)
            even = torch.ones_like(by_target) / by_target.shape[1]
            utility = utility + p["sir_weight"] * _log_power_mean(outcome.effective_sir, even, p["sir_order"])
        return utility[:, 0]
