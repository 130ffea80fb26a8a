"""The exact formulas for one network, and legal powers."""

import math

import numpy as np

from isacnet.kernels import formulas
from isacnet.kernels.coefficients import Coefficients
from isacnet.kernels.compiling import plain
from isacnet.kernels.formulas import typical_received_w
from isacnet.support.errors import InputError

__all__ = ["Received", "ap_loads", "check_finite", "legal_powers", "reach", "typical_received_w"]


def check_finite(lowest_sinr: float) -> None:
    """Refuse a result in which the scorer met a SINR that is not finite."""
    if math.isnan(lowest_sinr):
        raise InputError("the powers or their SINRs are not finite; check the network's units, and your own code")


class Received:
    """What the UEs [K] and the targets [L] of one network get from powers [K, M] and [L, M]."""

    def __init__(self, c: Coefficients, data_power_w: np.ndarray, sensing_power_w: np.ndarray) -> None:
        self.totals = np.empty((formulas.ROWS, c.ap.shape[1]))
        self._num_ues = len(data_power_w)
        powers = plain(data_power_w), plain(sensing_power_w)
        self.lowest_sinr, self.lowest_sir = formulas.score(c, *powers, np.empty(c.ap.shape), self.totals)
        check_finite(self.lowest_sinr)

    @property
    def disturbance(self) -> np.ndarray:
        """[K] the SINRs' denominators, over the noise."""
        return self.totals[formulas.DISTURBANCE, : self._num_ues]

    @property
    def sinr(self) -> np.ndarray:
        """[K], linear."""
        return self.totals[formulas.SIGNAL, : self._num_ues] / self.disturbance

    @property
    def illumination(self) -> np.ndarray:
        """[L] the power that reaches each target, over the strongest gain to any."""
        return self.totals[formulas.ILLUMINATION, self._num_ues :]

    @property
    def echo(self) -> np.ndarray:
        """[L] the effective SIRs' numerators."""
        return self.totals[formulas.ECHO, self._num_ues :]

    @property
    def effective_sir(self) -> np.ndarray:
        """[L], which is 0 without an echo, and infinite for a target whose listeners hear no other."""
        others = self.totals[formulas.OTHER_ECHOES, self._num_ues :]
        with np.errstate(divide="ignore", over="ignore"):
            return np.divide(self.echo, others, out=np.zeros_like(others), where=self.echo > 0)


def legal_powers(c: Coefficients, share: np.ndarray, fill: bool) -> tuple[np.ndarray, np.ndarray]:
    """Powers [K, M] and [L, M] from shares [D, K + L] of the budgets. An AP that is over its own scales down.

    With `fill`, all powers are scaled until the busiest AP is at its budget.
    """
    aps = len(c.ap_power_w)
    power_w = np.zeros((c.ap.shape[1], aps))
    formulas.legal_powers(c, plain(share), bool(fill), np.zeros(aps), power_w)
    k = c.victim.shape[1]
    return power_w[:k], power_w[k:]


def ap_loads(c: Coefficients, share: np.ndarray) -> np.ndarray:
    """[M] the part of its budget that each AP uses, at shares [D, K + L]."""
    load = np.zeros(len(c.ap_power_w))
    formulas.legal_powers(c, plain(share), False, load, np.zeros((c.ap.shape[1], len(load))))
    return load


def reach(c: Coefficients, weakest_w: float) -> tuple[np.ndarray, np.ndarray, np.ndarray, bool]:
    """Masks of the UEs that can receive `weakest_w`, of the lit targets and of the heard ones; and whether all are."""
    reached = np.empty(c.ap.shape[1], bool)
    lit = np.empty(len(c.echo_gain), bool)
    whole = formulas.coverage(c, float(weakest_w), reached, lit)
    k = c.victim.shape[1]
    return reached[:k], lit, reached[k:], whole
