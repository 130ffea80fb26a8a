"""The highest SIR floor that any powers reach, by linear programs."""

from dataclasses import dataclass

import numpy as np

from isacnet.physics.coefficients import LinkCoefficients
from isacnet.policies.convex.boost import purest_links
from isacnet.policies.convex.linear import LinearProgram
from isacnet.policies.convex.problem import Links

EXACT_TARGETS = 512
_ACCURACY = 1e-6
_MAX_ITERATIONS = 60
# A ceiling above 100 dB counts as unbounded.
_UNBOUNDED = 1e10


@dataclass(frozen=True)
class Ceiling:
    sir: float
    """Reached by `share`, by the true formula."""
    bound: float
    """No powers do better, by duality. It lies further than `_ACCURACY` from `sir` only after solver trouble,
    or beyond `EXACT_TARGETS` targets."""
    share: np.ndarray
    """[links] shares of the budgets."""
    failures: int = 0


def _balanced(links: Links, light: np.ndarray, own: np.ndarray, coupling: np.ndarray) -> np.ndarray:
    """A cheap start: dim the beams of the targets that do best."""
    beams = np.flatnonzero(links.node >= links.num_ues)
    target = links.node[beams] - links.num_ues
    share = np.full(len(links), 1e-6 if len(beams) else 1.0)
    share[beams] = 1
    background, beam_light = light @ (share * (links.node < links.num_ues)), light[:, beams]
    for _ in range(min(2 * len(own), 200)):
        lit = background + beam_light @ share[beams]
        need = np.maximum(coupling @ lit / (own * lit), 1e-12)
        share[beams] = np.maximum(share[beams] * np.sqrt(need / need.max())[target], 1e-9)
    return share


class _Echoes:
    """The SIRs as functions of the shares, and what any prices prove about them."""

    def __init__(self, links: Links) -> None:
        self.links, self.light, self.own, self.coupling = (
            links,
            links.illumination(),
            links.echo_gain,
            links.echo_coupling,
        )

    def lowest_sir(self, share: np.ndarray) -> float:
        lit = self.light @ share
        with np.errstate(divide="ignore"):
            return float((self.own * lit / (self.coupling @ lit)).min()) if lit.min() > 0 else 0.0

    def merit(self, price: np.ndarray) -> np.ndarray:
        """Each link's priced echo over its priced interference. For any prices ≥ 0, no SIR floor beats the best."""
        worth, harm = np.stack([price * self.own, price @ self.coupling]) @ self.light
        with np.errstate(divide="ignore"):
            return np.divide(worth, harm, out=np.zeros_like(worth), where=worth > 0)


def _exact(e: _Echoes) -> Ceiling:
    """Dinkelbach's iteration for max-min ratios, with one linear program a step.

    Few links matter, so the programs start with one for each target, and take in others as the prices call for them.
    """
    count = len(e.own)
    share = _balanced(e.links, e.light, e.own, e.coupling)
    sir, bound, failures = e.lowest_sir(share), np.inf, 0
    columns = np.arange(len(share)) if e.light.size <= 2000 else np.unique(purest_links(e.light))
    program = LinearProgram()
    for _ in range(_MAX_ITERATIONS):
        lit, offered = e.light @ share, e.light[:, columns]
        scale = e.own * lit + sir * (e.coupling @ lit)
        wanted, unwanted = e.own[:, None] * offered / scale[:, None], sir * (e.coupling @ offered) / scale[:, None]
        size = (wanted + unwanted).sum(axis=0).clip(1e-300)
        solution = program.max_slack((wanted - unwanted) / size, total=count)
        if solution is None:
            failures += 1
            break
        candidate = np.bincount(columns, solution.values / size, len(share))
        reached = e.lowest_sir(candidate)
        if improved := reached > sir * (1 + 1e-12):
            share, sir = candidate, reached
        if sir > _UNBOUNDED:
            return Ceiling(np.inf, np.inf, e.links.filled(share))
        merit = e.merit(solution.prices / scale)
        bound = min(bound, float(merit.max()))
        merit[columns] = 0
        best = np.argsort(-merit)[: max(8, count // 2)]
        fresh = best[merit[best] > sir * (1 + _ACCURACY / 2)]
        if bound <= sir * (1 + _ACCURACY) or not (improved or len(fresh)):
            break
        columns = np.concatenate([columns, fresh])
    return Ceiling(sir, max(sir, bound), e.links.filled(share), failures)


def _soft_max_min(above: np.ndarray, below: np.ndarray, start: np.ndarray, sharpness: float) -> np.ndarray:
    """x > 0 that roughly maximises the least of (above x)/(below x), by L-BFGS on a soft minimum."""
    from scipy.optimize import minimize

    def loss(root: np.ndarray) -> tuple[float, np.ndarray]:
        top, bottom = (matrix @ (root**2).astype(np.float32) + np.float64(1e-30) for matrix in (above, below))
        need = sharpness * np.log(bottom / top)
        weight = np.exp(need - need.max())
        slope = (weight / bottom).astype(np.float32) @ below - (weight / top).astype(np.float32) @ above
        return (need.max() + np.log(weight.sum())) / sharpness, 2 * root * slope / weight.sum()

    return (
        minimize(
            loss,
            np.sqrt(start / start.max() + 1e-6),
            jac=True,
            method="L-BFGS-B",
            options={"maxfun": 300, "gtol": 0, "ftol": 1e-8},
        ).x
        ** 2
    )


def _estimated(e: _Echoes) -> Ceiling:
    """For so many targets that the programs would take hours: close in from below with powers, from "
    "above with prices."""
    columns = np.union1d(purest_links(e.light), np.flatnonzero(e.links.node >= e.links.num_ues))
    share, price, bound = np.bincount(columns, minlength=len(e.links)).astype(float), np.ones(len(e.own)), np.inf
    for sharpness in (1, 3, 6, 12, 25, 50, 100, 200):
        offered = e.light[:, columns].astype(np.float32)
        size = offered.sum(axis=0)
        offered /= size
        wanted, unwanted = e.own.astype(np.float32)[:, None] * offered, e.coupling.astype(np.float32) @ offered
        share[columns] = _soft_max_min(wanted, unwanted, share[columns] * size, sharpness) / size
        price = _soft_max_min(unwanted.T, wanted.T, price, sharpness)
        merit = e.merit(price)
        bound = min(bound, float(merit.max()))
        merit[columns] = 0
        columns = np.union1d(columns, np.argsort(-merit)[: min(len(price) // 2, np.count_nonzero(merit))])
    return Ceiling(sir := e.lowest_sir(share), max(sir, bound), e.links.filled(share))


def find_ceiling(c: LinkCoefficients) -> Ceiling:
    """The SIR ignores scale, so budgets play no part."""
    e = _Echoes(Links(c))
    dark = (e.own * e.light.sum(axis=1) == 0).any()
    if dark or not e.coupling.any():
        sir = 0.0 if dark else np.inf
        return Ceiling(sir, sir, e.links.filled(np.ones(len(e.links))))
    return _exact(e) if len(e.own) <= EXACT_TARGETS else _estimated(e)
