"""One network's coefficients as the flat NumPy arrays that solvers want."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import torch
from scipy import sparse
from torch import Tensor

from isacnet.goals.goal import Goal
from isacnet.goals.service import ServiceTerms
from isacnet.physics.coefficients import LinkCoefficients
from isacnet.physics.formulas import Totals, lowest, sinr_of, sir_of, totals
from isacnet.physics.pairs import pieces
from isacnet.support import sizes


def is_solver_trouble(error: BaseException) -> bool:
    """Numerical failures, as against our own mistakes and a lack of memory, which must get through.

    The names stand for cvxpy's error and for a panic inside Clarabel, whose class cannot be imported.
    """
    return isinstance(error, ArithmeticError) or type(error).__name__ in ("SolverError", "PanicException")


def is_convex(goal: Goal, num_targets: int) -> bool:
    """The least power under least rates alone is a cone program in the amplitudes, so a local optimum is global."""
    return goal.counts_only_watts and not goal.constraints and (goal.sir_floor_db is None or num_targets < 2)


class Solved(NamedTuple):
    """A solver's shares, with what it knows of them."""

    share: np.ndarray
    failures: int
    bound: float | None = None
    stalled: str = ""
    """Why better powers may exist, if the solver knows that it ended early."""


class Links:
    """The real links of the first network of `c`, node by node. A link's variable is its share of its budget."""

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

    @cached_property
    def sent(self) -> sparse.csr_array:
        """[M, links] the watts that each AP spends on a link's whole budget."""
        c, every = self.coefficients, np.arange(len(self))
        if not c.is_split:
            return sparse.csr_array((self.budget_w, (self.ap, every)), (c.num_aps, len(self)))
        return sparse.csr_array(c.split[0].double().numpy()[self.slot * c.ap.shape[2] + self.node].T * self.budget_w)

    @cached_property
    def load(self) -> sparse.csr_array:
        """[M, links] the same as parts of the APs' budgets. Each link's largest is 1, at its `ap`."""
        if not self.coefficients.is_split:
            return self.sent.sign()
        load = (self.sent / self.coefficients.ap_power_w[0].double().numpy().clip(1e-300)[:, None]).tocsr()
        return (load / load.max(axis=0).toarray()).tocsr()

    @cached_property
    def load_of_senders(self) -> sparse.csr_array:
        """Its rows for the APs that have links."""
        return self.load[np.flatnonzero(np.diff(self.load.indptr))]

    def _gain(self, columns: slice) -> np.ndarray:
        gain = self.coefficients.gain[0].numpy()
        rows = self.slot * gain.shape[1] + self.node
        gain = gain[:, columns]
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

    @cached_property
    def leak_matrix(self) -> tuple[np.ndarray | sparse.csr_array, np.ndarray]:
        """The rows of `leaks` for all UEs, [rows, links], and the victim of each. Dense while that is quicker."""
        c = self.coefficients
        data = np.flatnonzero(self.node < self.num_ues)
        values = c.contamination[0].numpy()[self.slot[data], :, self.node[data]] * np.sqrt(self.budget_w[data, None])
        link, peer = np.nonzero(values)
        rows, row = np.unique(peer * self.num_ues + self.node[link], return_inverse=True)
        if len(self) > sizes.DENSE_LINKS:
            matrix = sparse.csr_array((values[link, peer].astype(float), (row, link)), (len(rows), len(self)))
        else:
            matrix = np.zeros((len(rows), len(self)))
            matrix[row, link] = values[link, peer]
        return matrix, c.victim[0].numpy().ravel()[rows]

    def received(self, share: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Amplitudes of the signals [K] and of the leaks, and the disturbances [K], for solvers' inner loops."""
        root = np.sqrt(share)
        matrix, victim = self.leak_matrix
        k = self.num_ues
        leak = matrix @ root
        disturbance = 1 + self.interference @ share + np.bincount(victim, leak**2, k)
        return np.bincount(self.node, self.signal * root)[:k], leak, disturbance

    def beam_snr(self, goal: Goal) -> np.ndarray:
        """Each beam's SNR at its AP's whole budget; 0 for data links."""
        c = self.coefficients
        return self.flat(c.beam_snr.numpy()) * goal.unconstrained_terms(c).echo_scale.item() * self.budget_w

    def beam_weight(self, goal: Goal) -> float:
        """The weight of each beam's log(1 + SNR) in the utility."""
        terms: Any = goal.unconstrained_terms(self.coefficients)
        return terms.beam_weight(self.coefficients).item()

    def demands(self, goal: Goal) -> tuple[np.ndarray, np.ndarray] | None:
        """For service: each UE's wanted ln(1 + SINR), and its weight in U."""
        if not isinstance(terms := goal.unconstrained_terms(self.coefficients), ServiceTerms):
            return None
        return terms.wanted_nats.double().numpy().ravel(), terms.priority.double().numpy().ravel() / self.num_ues

    def utility(self, goal: Goal, share: np.ndarray) -> float:
        """The goal's utility at the shares of the links."""
        return goal.utility(self.coefficients, self.padded(share * self.budget_w)).item()

    def filled(self, share: np.ndarray) -> np.ndarray:
        """Non-negative shares, all scaled so that the busiest AP is at its budget. That harms no SINR or SIR."""
        share = np.nan_to_num(share, posinf=0).clip(0)
        return share / ((self.load @ share).max() or 1)

    def scaled_for(self, goal: Goal, share: np.ndarray) -> np.ndarray:
        """The shares `filled` if the goal gains from that, and else as they are."""
        return self.filled(share) if goal.gains_from_scaling_up else share

    def padded(self, values: np.ndarray) -> Tensor:
        """One value a link, laid out as [1, D, K + L]."""
        out = np.zeros(self.coefficients.ap.shape)
        out[0, self.slot, self.node] = values
        return torch.from_numpy(out)

    def flat(self, values: np.ndarray) -> np.ndarray:
        """The values of the real links, from [1, D, K + L]."""
        return values[0, self.slot, self.node].astype(float)

    def measure(self, share: np.ndarray) -> Totals:
        """What the UEs and the listeners measure at the shares of the links."""
        return totals(self.coefficients, self.padded(share * self.budget_w))

    def score(self, share: np.ndarray) -> tuple[float, float]:
        """The minimum SINR and SIR by the true formulas."""
        measured = self.measure(share)
        return float(lowest(sinr_of(measured))), float(lowest(sir_of(measured)))
