"""Meeting a floor without a solver, by raising the beams of the targets that fall short."""

import numpy as np

from isacnet.physics.pairs import pieces
from isacnet.policies.convex.problem import Links

_STEPS = 150
_OVERSHOOT = 1.002


def purest_links(light: np.ndarray) -> np.ndarray:
    """For each target, the link that puts the largest share of its light there."""
    total = light.sum(axis=0).clip(1e-300)
    return np.concatenate([(light[rows] / total).argmax(axis=1) for rows in pieces(*light.shape)])


def boosted(links: Links, light: np.ndarray, share: np.ndarray, floor: float) -> np.ndarray | None:
    """`share` with just enough added to meet the floor, scaled to the budgets; None if that does not settle.

    Each short target tops up its purest link. That makes others fall short by less, if the floor is within reach.
    """
    chosen = purest_links(light)
    effect = light[:, chosen]
    lit = light @ share
    extra = np.zeros(len(chosen))
    need = floor * links.echo_coupling / links.echo_gain[:, None].clip(1e-300)
    net = effect.diagonal() - np.einsum("ij,ji->i", need, effect)
    for _ in range(_STEPS):
        wanted = need @ lit
        if (lit >= wanted).all() and lit.min() > 0:
            return links.filled(share + np.bincount(chosen, extra, len(share)))
        step = (_OVERSHOOT * wanted - lit).clip(0) / np.where(net > 0, net, np.inf)
        extra = extra + step
        lit = lit + effect @ step
        if not extra.max() < 1e12:
            break
    return None
