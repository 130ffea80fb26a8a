"""The highest SIR floor that any powers reach, by linear programs."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from isacnet.physics.coefficients import LinkCoefficients
from isacnet.policies.convex.boost import purest_links
from isacnet.policies.convex.linear import LinearProgram
from isacnet.policies.convex.problem import Links
from isacnet.support import sizes
from isacnet.support.machine import one_blas_thread
from isacnet.support.progress import progress

_ACCURACY = 1e-6
_MAX_ITERATIONS = 60
# A ceiling above 100 dB counts as unbounded.
_UNBOUNDED = 1e10
_SHARPNESS, _EVALUATIONS = (1, 3, 6, 12, 25, 50, 100, 200), 200
# 0.01 dB, the tolerance of a floor.
_CLOSE_ENOUGH = 1.002

PullBack = Callable[[np.ndarray, np.ndarray], np.ndarray]
Ratios = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray, PullBack]]
"""From x to the numerators, the denominators, and the map from slopes in those two to the slope in x."""


@dataclass(frozen=True)
class Ceiling:
    """The highest effective SIR that all targets can have at once."""

    sir: float
    """Reached by `share`, by the true formula."""
    bound: float
    """No powers do better, by duality. It lies further than `_ACCURACY` from `sir` only after solver trouble,
    or with very many targets."""
    share: np.ndarray
    """[links] shares of the budgets."""
    failures: int = 0


def _balanced(links: Links, light: np.ndarray, own: np.ndarray, coupling: np.ndarray) -> np.ndarray:
    """A cheap start: dim the beams of the targets that do best."""
    beams = np.flatnonzero(links.node >= links.num_ues)
    target = links.node[beams] - links.num_ues
    share = np.full(len(links), 1e-6 if len(beams) else 1.0)
    share[beams] = 1
    background = light @ (share * (links.node < links.num_ues))
    beam_light = light[:, beams]
    for _ in range(min(2 * len(own), 200)):
        lit = background + beam_light @ share[beams]
        need = np.maximum(coupling @ lit / (own * lit), 1e-12)
        share[beams] = np.maximum(share[beams] * np.sqrt(need / need.max())[target], 1e-9)
    return share


class _Echoes:
    """The SIRs as functions of the shares, and what any prices prove about them."""

    def __init__(self, links: Links) -> None:
        self.links = links
        self.light = links.illumination()
        self.own = links.echo_gain
        self.coupling = links.echo_coupling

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
    sir = e.lowest_sir(share)
    bound = np.inf
    failures = 0
    columns = np.arange(len(share)) if e.light.size <= sizes.LIGHT_OFFERED_WHOLE else np.unique(purest_links(e.light))
    program = LinearProgram()
    for _ in range(_MAX_ITERATIONS):
        lit = e.light @ share
        offered = e.light[:, columns]
        scale = e.own * lit + sir * (e.coupling @ lit)
        wanted = e.own[:, None] * offered / scale[:, None]
        unwanted = sir * (e.coupling @ offered) / scale[:, None]
        size = (wanted + unwanted).sum(axis=0).clip(1e-300)
        solution = program.max_slack((wanted - unwanted) / size, total=count)
        if solution is None:
            failures += 1
            break
        candidate = np.bincount(columns, solution.values / size, len(share))
        reached = e.lowest_sir(candidate)
        if improved := reached > sir * (1 + 1e-12):
            share = candidate
            sir = reached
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


def _soft_max_min(ratios: Ratios, start: np.ndarray, sharpness: float) -> np.ndarray:
    """x > 0 that roughly maximises the least of some ratios of linear functions, by L-BFGS on a soft minimum."""
    from scipy.optimize import minimize

    def loss(root: np.ndarray) -> tuple[float, np.ndarray]:
        above, below, pull_back = ratios((root**2).astype(np.float32))
        top = above + np.float64(1e-30)
        bottom = below + np.float64(1e-30)
        need = sharpness * np.log(bottom / top)
        weight = np.exp(need - need.max())
        # Single precision is many times slower on numbers that underflow.
        weight[weight < 1e-12] = 0
        slope = pull_back((-weight / top).astype(np.float32), (weight / bottom).astype(np.float32))
        return (need.max() + np.log(weight.sum())) / sharpness, 2 * root * slope / weight.sum()

    options = {"maxfun": _EVALUATIONS, "gtol": 0, "ftol": 1e-8}
    root = minimize(loss, np.sqrt(start / start.max() + 1e-6), jac=True, method="L-BFGS-B", options=options).x
    return root**2 + 1e-12


def _estimated(e: _Echoes) -> Ceiling:
    """For so many targets that the programs would take hours: close in from below with powers, from above with
    prices, on a few links for each target at a time."""
    count = len(e.own)
    columns = np.union1d(purest_links(e.light), np.flatnonzero(e.links.node >= e.links.num_ues))
    share = np.bincount(columns, minlength=len(e.links)).astype(float)
    price = np.ones(count)
    bound = np.inf
    own, coupling = ((x / e.own.max()).astype(np.float32) for x in (e.own, e.coupling))

    def sirs(x: np.ndarray) -> tuple[np.ndarray, np.ndarray, PullBack]:
        lit = offered @ x
        return own * lit, coupling @ lit, lambda up, down: (up * own + down @ coupling) @ offered

    def inverse_merits(x: np.ndarray) -> tuple[np.ndarray, np.ndarray, PullBack]:
        harm = (x @ coupling) @ offered
        worth = (x * own) @ offered
        return harm, worth, lambda up, down: coupling @ (offered @ up) + own * (offered @ down)

    # The products are bound by memory, and NumPy's threads would only wait for SciPy's.
    with one_blas_thread(), progress("Bounding the ceiling", len(_SHARPNESS)) as advance:
        for sharpness in _SHARPNESS:
            size = e.light[:, columns].sum(axis=0)
            offered = (e.light[:, columns] / size).astype(np.float32)
            used = _soft_max_min(sirs, share[columns] * size, sharpness)
            share = np.bincount(columns, used / size, len(share))
            price = _soft_max_min(inverse_merits, price, sharpness)
            merit = e.merit(price)
            bound = min(bound, float(merit.max()))
            promising = np.argsort(-merit)[: min(2 * count, np.count_nonzero(merit))]
            columns = np.union1d(columns[np.argsort(-used)[: 2 * count]], promising)
            advance()
            if bound < e.lowest_sir(share) * _CLOSE_ENOUGH:
                break
    return Ceiling(sir := e.lowest_sir(share), max(sir, bound), e.links.filled(share))


def find_ceiling(c: LinkCoefficients) -> Ceiling:
    """The SIR ignores scale, so budgets play no part."""
    e = _Echoes(Links(c))
    dark = (e.own * e.light.sum(axis=1) == 0).any()
    if dark or not e.coupling.any():
        sir = 0.0 if dark else np.inf
        return Ceiling(sir, sir, e.links.filled(np.ones(len(e.links))))
    return _exact(e) if len(e.own) <= sizes.TARGETS_FOR_EXACT_CEILING else _estimated(e)
