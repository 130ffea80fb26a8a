"""Which APs each link draws on: the general form of a budget. `kernels.budgets` is its twin.

Under a local precoder a link has one AP. Under a centralised one a UE has one link, whose power ρ is split over its
APs in fixed parts s, so that AP m has to keep Σ_k ρ_k s_km within its budget.
"""

from typing import NamedTuple

import torch
from torch import Tensor


class Budgets(NamedTuple):
    """Maps between values of the links, [B, D, K + L], and values of the APs, [B, M]."""

    ap: Tensor
    """[B, D, K + L] each link's AP."""
    split: Tensor
    """[B, D(K + L), M] the part s of each link's power that each AP sends; empty where `ap` sends all."""
    budget_w: Tensor
    """[B, D, K + L] the most that each link could send alone. Shares are of this."""
    ap_power_w: Tensor
    """[B, M]"""

    @property
    def is_split(self) -> bool:
        """Whether a link may draw on several APs."""
        return bool(self.split.shape[1])

    def sent(self, values: Tensor) -> Tensor:
        """Σ_e s_em values_e: from the links' powers, what each AP sends."""
        if self.is_split:
            return (values.flatten(1)[:, None] @ self.split.to(values))[:, 0]
        aps = self.ap.flatten(1).expand(len(values), -1)
        return values.new_zeros(len(values), self.ap_power_w.shape[1]).scatter_add(1, aps, values.flatten(1))

    def load(self, share: Tensor) -> Tensor:
        """From the links' shares, the part of its budget that each AP uses."""
        if not self.is_split:
            return self.sent(share)
        return self.sent(share * self.budget_w) / torch.where(self.ap_power_w > 0, self.ap_power_w, 1).to(share)

    def mean(self, values: Tensor) -> Tensor:
        """Σ_m s_em values_m: from the APs' prices of a watt, the links'."""
        if self.is_split:
            return (self.split.to(values) @ values[..., None]).view(self.ap.shape)
        return values.gather(1, self.ap.flatten(1)).view(self.ap.shape)

    def most(self, values: Tensor) -> Tensor:
        """For each link, the largest of its APs' values, none of which is negative."""
        if self.is_split:
            return ((self.split > 0) * values[:, None]).amax(2).view(self.ap.shape)
        return self.mean(values)

    def busiest_load(self, share: Tensor) -> Tensor:
        """For each link, the load of the busiest of its APs."""
        return self.most(self.load(share))

    def spread_out(self, power_w: Tensor) -> Tensor:
        """[B, K + L, M] what each AP spends on each node."""
        if self.is_split:
            return (power_w[..., None] * self.split.unflatten(1, self.ap.shape[1:]).to(power_w)).sum(1)
        dense = power_w.new_zeros(len(power_w), self.ap.shape[2], self.ap_power_w.shape[1])
        return dense.scatter_add_(2, self.ap.mT.expand(len(power_w), -1, -1), power_w.mT)

    def gathered(self, spent_w: Tensor) -> Tensor:
        """The links' powers, from what each AP spends on each node."""
        if self.is_split:
            return (spent_w[:, None] * (self.split.unflatten(1, self.ap.shape[1:]) > 0)).sum(3)
        return spent_w.gather(2, self.ap.mT).mT

    def with_spare_ap(self) -> "Budgets":
        """With a further AP of 1 W, on which all padding draws. So the rounds need no mask."""
        is_padding = self.budget_w <= 0
        aps = self.ap_power_w.shape[1]
        split = self.split
        if self.is_split:
            spare = is_padding.flatten(1)[..., None]
            split = torch.cat([split * ~spare, spare.to(split)], 2)
        ap_power_w = torch.nn.functional.pad(self.ap_power_w, (0, 1), value=1)
        return Budgets(torch.where(is_padding, aps, self.ap), split, self.budget_w + is_padding, ap_power_w)
