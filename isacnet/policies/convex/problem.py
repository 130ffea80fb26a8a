"""One network's coefficients as the flat NumPy arrays that solvers want."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from isacnet.physics.coefficients import LinkCoefficients
from isacnet.physics.formulas import Totals, lowest, sinr_of, sir_of, totals
from isacnet.physics.pairs import pieces


def is_solver_trouble(error: BaseException) -> bool:
    """A panic inside Clarabel derives from BaseException, as do the two that must get through."""
    return not isinstance(error, KeyboardInterrupt | SystemExit)


class Solved(NamedTuple):
    share: np.ndarray
    failures: int
    bound: float | None = None


class Links:
    """The real links of the first network of `c`, node by node. A link's variable is its share of its AP's budget."""

    def __init__(self, c: LinkCoefficients) -> None:
        self.coefficients = c = c.to("cpu")
        self.num_ues = c.num_ues
        self.node, self.slot = np.nonzero(c.budget_w[0].numpy().T > 0)
        self.ap = c.ap[0].numpy()[self.slot, self.node]
        self.budget_w = c.budget_w[0].double().numpy()[self.slot, self.node]
        self.signal = c.signal[0].numpy()[self.slot, self.node] * np.sqrt(self.budget_w)
        self.echo_gain = c.echo_gain[0, 0].double().numpy()
        self.echo_coupling = c.echo_coupling[0].double().numpy().T

    def __len__(self) -> int:
        return len(self.ap)

    def _gain(self, columns: slice) -> np.ndarray:
        gain = self.coefficients.gain[0].numpy()
        rows, gain = self.slot * gain.shape[1] + self.node, gain[:, columns]
        out = np.empty((len(rows), gain.shape[1]))
        for part in pieces(len(rows), gain.shape[1]):
            out[part] = gain[rows[part]] * self.budget_w[part, None]
        return out.T

    @cached_property
    def interference(self) -> np.ndarray:
        """[K, links]"""
        return self._gain(slice(self.num_ues))

    def illumination(self) -> np.ndarray:
        """[L, links]"""
        return self._gain(slice(self.num_ues, None))

    def echoes(self) -> tuple[np.ndarray, np.ndarray]:
        """The numerators and denominators of the SIRs, each [L, links]."""
        light = self.illumination()
        return self.echo_gain[:, None] * light, self.echo_coupling @ light

    def leaks(self, ue: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """A UE's links, its victims [V], and rows [V, its links] whose products with √share are squared there."""
        own = np.flatnonzero(self.node == ue)
        rows = self.coefficients.contamination[0].numpy()[self.slot[own], :, ue].T * np.sqrt(self.budget_w[own])
        real = rows.any(axis=1)
        return own, self.coefficients.victim[0, :, ue].numpy()[real], rows[real]

    def filled(self, share: np.ndarray) -> np.ndarray:
        """Non-negative shares, all scaled so that the busiest AP is at its budget. That harms no SINR or SIR."""
        share = np.nan_to_num(share, posinf=0).clip(0)
        return share / (np.bincount(self.ap, share).max() or 1)

    def padded(self, values: np.ndarray) -> Tensor:
        """One value a link, laid out as [1, D, K + L]."""
        out = np.zeros(self.coefficients.ap.shape)
        out[0, self.slot, self.node] = values
        return torch.from_numpy(out)

    def flat(self, values: Tensor) -> np.ndarray:
        return values[0].double().cpu().numpy()[self.slot, self.node]

    def measure(self, share: np.ndarray) -> Totals:
        return totals(self.coefficients, self.padded(share * self.budget_w))

    def score(self, share: np.ndarray) -> tuple[float, float]:
        """The minimum SINR and SIR by the true formulas."""
        measured = self.measure(share)
        return float(lowest(sinr_of(measured))), float(lowest(sir_of(measured)))
