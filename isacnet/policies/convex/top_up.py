"""Meeting a floor near the ceiling of a large network, by adding the power that disturbs the UEs least."""

import numpy as np

from isacnet.physics.pairs import pieces
from isacnet.policies.convex.boost import purest_links
from isacnet.policies.convex.linear import LinearProgram
from isacnet.policies.convex.problem import Links
from isacnet.policies.convex.start import mixed_with_safe
from isacnet.support import sizes

_STEPS = 12
_OVERSHOOT = 1.0005
# A target this close to the floor would be the next to fall short.
_CLOSE = 0.02


def _costs(links: Links, share: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Of a whole budget on each of some links: the budget, and what it adds to the logs of the UEs' disturbances."""
    weight = 1 / links.measure(share).disturbance.numpy().ravel()
    gain = links.coefficients.gain[0].numpy()
    rows = (links.slot * gain.shape[1] + links.node)[columns]
    harm = np.concatenate([gain[rows[part], : links.num_ues] @ weight for part in pieces(len(rows), len(weight))])
    return 1 + harm * links.budget_w[columns]


def topped_up(links: Links, light: np.ndarray, share: np.ndarray, safe: np.ndarray, floor: float) -> np.ndarray:
    """`share` with power added on the links of `safe`, which is above the floor, and on each target's purest link.

    A linear program chooses the amounts. It starts with the targets that fall short, and takes in others as they
    come to. Whatever it leaves undone, `safe` as a whole makes up for, at a far higher cost.
    """
    offered = np.union1d(np.flatnonzero(safe), purest_links(light))
    costs = _costs(links, share, offered)
    effects = light[:, offered]
    lit = light @ share
    need = _OVERSHOOT * floor * links.echo_coupling / links.echo_gain[:, None].clip(1e-300)
    rows = np.zeros(len(lit), bool)
    result = share
    now = lit
    for _ in range(_STEPS):
        wanted = need @ now
        rows |= now < (1 + _CLOSE) * wanted
        if (_OVERSHOOT * now >= wanted).all() or rows.sum() > sizes.TARGETS_TO_TOP_UP:
            break
        scale = lit[rows].clip(1e-300)
        margins = (effects[rows] - need[rows] @ effects) / scale[:, None]
        short = (need[rows] @ lit) / scale - 1
        used = (margins > 0).any(axis=0)
        size = np.abs(margins[:, used]).max(axis=0)
        cost = costs[used] / size
        solution = LinearProgram().maximise(
            -cost / np.median(cost),
            margins[:, used] / size,
            np.stack([short, np.full(len(short), np.inf)]),
            np.stack([np.zeros(len(size)), np.full(len(size), np.inf)]),
        )
        if solution is None:
            break
        result = share + np.bincount(offered[used], solution.values.clip(0) / size, len(share))
        now = light @ result
    return mixed_with_safe(links, result, safe, floor)
