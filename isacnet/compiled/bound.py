"""The proven bound on max-min's SINR from any prices, and the linear programs that tighten it."""

import numpy as np

from isacnet.kernels import programs
from isacnet.kernels.bound import PASSES, Proof, new_proof, sinr_bound
from isacnet.kernels.coefficients import Coefficients
from isacnet.kernels.compiling import plain

__all__ = ["PASSES", "Prices", "node_effects", "set_prices", "widest_margin"]


def set_prices(proof: Proof, *prices: np.ndarray) -> None:
    """Fill a proof's first five fields. A price that is negative or not finite counts as zero."""
    for own, given in zip(proof, prices, strict=False):
        own[:] = np.where((given > 0) & (given < np.inf), given, 0)


class Prices:
    """Prices of the UEs [K], the targets [L] and the budgets [M], at powers with some disturbances and AP loads."""

    def __init__(
        self,
        c: Coefficients,
        ue_price: np.ndarray,
        disturbance: np.ndarray,
        target_price: np.ndarray,
        budget_price: np.ndarray,
        load: np.ndarray,
    ) -> None:
        self._c = c
        self._proof = new_proof(c)
        set_prices(self._proof, ue_price, disturbance, target_price, budget_price, load)

    def bound(self, floor: float, passes: int = PASSES, enough: float = 0.0, too_high: float = np.inf) -> float:
        """No powers above the linear `floor` give a higher minimum SINR. Each pass improves the UEs' prices.

        The passes end once the bound is low `enough`, or is heading for one that is `too_high` to be of use.
        """
        return sinr_bound(self._c, self._proof, float(floor), passes, float(enough), float(too_high))

    def cheapest_splits(self) -> np.ndarray:
        """[K, D] the amplitudes at which each UE's signal costs least after the last pass, each at most 1."""
        _, slots, k = self._proof.system.shape
        amplitude = np.empty((k, slots))
        programs.cheapest_splits(self._proof.system, amplitude)
        return amplitude / amplitude.max(axis=1, keepdims=True).clip(1e-300)


def node_effects(c: Coefficients, power_w: np.ndarray, least_sinr: np.ndarray, floor: float) -> np.ndarray:
    """[K + L + M, K + L] what each node's links take at the powers [D, K + L], all of which is linear in their total.

    The rows are each UE's disturbance less its signal over its least SINR, each target's lack of echo under the
    `floor`, and what each AP sends. A UE whose least SINR is 0 has its disturbance alone.
    """
    nodes = power_w.shape[1]
    table = np.empty((nodes, nodes + len(c.ap_power_w)))
    amplitude = np.sqrt(power_w.T, order="C")
    programs.fill_effects(c, amplitude, plain(least_sinr), float(floor), table, np.empty(len(c.echo_gain)))
    return table.T


def widest_margin(
    c: Coefficients, node: np.ndarray, amplitude: np.ndarray, sinr: float, floor: float, unit: np.ndarray
) -> tuple[np.ndarray, np.ndarray] | None:
    """Mix the splits `amplitude` [columns, D] of some nodes for the largest common margin over `sinr`.

    `unit` [K + L + M] scales the constraints: the UEs' disturbances, the echoes and the budgets. Gives the links'
    powers [D, K + L] and the constraints' prices, or None if the simplex method fails.
    """
    k = c.victim.shape[1]
    nodes = c.ap.shape[1]
    columns = len(node)
    table = np.zeros((columns + 2, len(unit) + 1))
    programs.fill_columns(c, node, amplitude, float(sinr), float(floor), unit, table, np.empty(nodes - k))
    # The last variable is 1 plus the common margin, so that sending nothing is a valid start.
    table[columns, :k] = 1
    table[columns, -1] = -1
    table[-1, :k] = 1 - 1 / unit[:k]
    table[-1, nodes:-1] = 1

    outside = np.arange(columns + 1)
    inside = np.arange(columns + 1, columns + 1 + len(unit))
    if not programs.simplex(table, outside, inside):
        return None
    values, prices = np.zeros((2, columns + 1 + len(unit)))
    values[inside] = np.maximum(table[-1, :-1], 0)
    prices[outside] = table[:-1, -1]
    power_w = (amplitude.T**2 * values[:columns]) @ (node[:, None] == np.arange(nodes))
    return power_w, prices[columns + 1 :] / unit
