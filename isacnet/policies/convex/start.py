"""Points that are known to meet the floor."""

import numpy as np

from isacnet.physics.formulas import sinr_of
from isacnet.policies.convex.problem import Links


def mixed_with_safe(links: Links, wanted: np.ndarray, safe: np.ndarray, floor: float) -> np.ndarray:
    """Add to `wanted` the least multiple of `safe` that meets the floor, which is linear in the powers.

    `safe` must be above the floor. The result is scaled to the budgets.
    """
    margins = []
    for share in (wanted, safe):
        measured = links.measure(share)
        margins.append((measured.echo - floor * measured.other_echoes).numpy().ravel())
    short = margins[0] < 0
    amount = (-margins[0][short] / margins[1][short].clip(1e-300)).max(initial=0)
    return links.filled(wanted + min(amount * (1 + 1e-9), 1e12) * safe)


def feasible_start(links: Links, floor: float, safe: np.ndarray | None) -> np.ndarray:
    """Roughly balanced SINRs, with every link alive so that a solver can move it, and the floor met."""
    is_data = links.node < links.num_ues
    strength = np.where(is_data, links.signal**2, 0)
    share = links.filled(strength / np.bincount(links.node, strength)[links.node].clip(1e-300) + 1e-3)
    for _ in range(8):
        sinr = sinr_of(links.measure(share))[0].numpy()
        share[is_data] *= (sinr.min() / sinr)[links.node[is_data]] ** 0.7
        share = links.filled(share)
    return share if safe is None else mixed_with_safe(links, share, safe, floor)
