"""The highest SIR floor that any powers reach, by linear programs."""

from dataclasses import dataclass

import numpy as np

from isacnet.physics.coefficients import LinkCoefficients
from isacnet.policies.convex.linear import LinearProgram
from isacnet.policies.convex.problem import Links

_ACCURACY = 1e-6
_MAX_ITERATIONS = 60
# A ceiling above 100 dB counts as unbounded.
_UNBOUNDED = 1e10


@dataclass(frozen=True)
class Ceiling:
    sir: float
    """Reached by `share`, by the true formula."""
    bound: float
    """No powers do better, by duality. It lies further than `_ACCURACY` from `sir` only after solver trouble."""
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


def find_ceiling(c: LinkCoefficients) -> Ceiling:
    """Dinkelbach's iteration for max-min ratios, with one linear program a step.

    The SIR ignores scale, so budgets play no part. Few links matter, so the programs start with one beam a target
    and take in other links as the dual prices call for them.
    """
    links = Links(c)
    light, own, coupling = links.illumination(), links.echo_gain, links.echo_coupling
    count = len(own)
    if (own * light.sum(axis=1) == 0).any():
        return Ceiling(0.0, 0.0, links.filled(np.ones(len(links))))
    if not coupling.any():
        return Ceiling(np.inf, np.inf, links.filled(np.ones(len(links))))

    def lowest_sir(share: np.ndarray) -> float:
        lit = light @ share
        with np.errstate(divide="ignore"):
            return float((own * lit / (coupling @ lit)).min()) if lit.min() > 0 else 0.0

    share = _balanced(links, light, own, coupling)
    sir, bound, failures = lowest_sir(share), np.inf, 0
    columns = np.arange(len(links)) if light.size <= 2000 else np.unique((light / light.sum(axis=0).clip(1e-300)).argmax(axis=1))
    program = LinearProgram()
    for _ in range(_MAX_ITERATIONS):
        lit = light @ share
        scale = own * lit + sir * (coupling @ lit)
        wanted = own[:, None] * light[:, columns] / scale[:, None]
        unwanted = sir * (coupling @ light[:, columns]) / scale[:, None]
        size = (wanted + unwanted).sum(axis=0).clip(1e-300)
        solution = program.max_slack((wanted - unwanted) / size, np.ones(count), total=count)
        if solution is None:
            failures += 1
            break
        candidate = np.zeros(len(links))
        candidate[columns] = solution.values / size
        reached = lowest_sir(candidate)
        improved = reached > sir * (1 + 1e-12)
        if improved:
            share, sir = candidate, reached

        # For any prices y ≥ 0, no powers beat the best ratio of priced echo to priced interference of one link.
        price = solution.prices / scale
        worth, harm = (price * own) @ light, (price @ coupling) @ light
        with np.errstate(divide="ignore"):
            ratio = np.divide(worth, harm, out=np.zeros_like(worth), where=worth > 0)
        bound = min(bound, float(ratio.max()))
        if sir > _UNBOUNDED:
            return Ceiling(np.inf, np.inf, links.filled(share))
        ratio[columns] = 0
        best = np.argsort(-ratio)[: max(8, count // 2)]
        fresh = best[ratio[best] > sir * (1 + _ACCURACY / 2)]
        if bound <= sir * (1 + _ACCURACY) or not (improved or len(fresh)):
            break
        columns = np.concatenate([columns, fresh])
    return Ceiling(sir, max(sir, bound), links.filled(share), failures)
