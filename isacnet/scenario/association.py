"""Who transmits, who listens, who serves whom, and on which pilot."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from isacnet.config import Scenario
from isacnet.physics.masts import mast_totals
from isacnet.physics.pairs import LazyPairs, pieces
from isacnet.scenario.distances import apart_m, neighbours
from isacnet.support import sizes
from isacnet.support.errors import InputError
from isacnet.support.text import counted


def strongest(gain: np.ndarray, allowed: np.ndarray, count: int | None) -> np.ndarray:
    """Mark in each row the `count` largest positive gains among the allowed APs. Ties go to the first AP."""
    chosen = (gain > 0) & allowed
    if count is None or count >= gain.shape[1]:
        return chosen
    for rows in pieces(len(gain), gain.shape[1]):
        part = np.where(chosen[rows], gain[rows], 0)
        threshold = np.partition(part, -count, axis=1)[:, -count, None]
        above, tied = part > threshold, part == threshold
        chosen[rows] &= above | (tied & (tied.cumsum(axis=1) <= count - above.sum(axis=1, keepdims=True)))
    return chosen


def transmitting(listens: Any, powered: np.ndarray, masts: np.ndarray | None = None) -> np.ndarray:
    """With `masts`, the APs beside a listener stay silent too."""
    listening = listens.sum(axis=0)
    transmits = ((listening if masts is None else mast_totals(masts, listening)) == 0) & powered
    if not transmits.any():
        raise InputError(
            f"too few APs: of {len(powered)}, {np.count_nonzero(listens.sum(axis=0))} must listen for "
            f"{counted(listens.shape[0], 'target')}, and none with a budget is left to transmit"
            + ("" if masts is None else " from another mast")
        )
    return transmits


def own_receivers(distance_m: np.ndarray, count: int) -> np.ndarray:
    """`listens` in which no AP serves two rows, with the least total distance."""
    from scipy.optimize import linear_sum_assignment

    if count * len(distance_m) >= distance_m.shape[1]:
        raise InputError(
            f"too few APs: {len(distance_m)} regions need {count * len(distance_m)} receive APs of their own, "
            f"and one more to transmit, but there are {distance_m.shape[1]}"
        )
    rows, aps = linear_sum_assignment(distance_m.repeat(count, axis=0))
    listens = np.zeros(distance_m.shape, bool)
    listens[rows // count, aps] = True
    return listens


def assign_pilots(gain: np.ndarray, transmits: np.ndarray, pilot_length: int) -> np.ndarray:
    """The first UEs get a pilot each. Each later one takes the pilot least used at its strongest transmit AP."""
    pilots = np.arange(len(gain))
    used = gain[:pilot_length].astype(float)
    for ue in range(pilot_length, len(gain)):
        pilots[ue] = used[:, np.argmax(gain[ue] * transmits)].argmin()
        used[pilots[ue]] += gain[ue]
    return pilots


def _nearest(
    position_m: np.ndarray, ap_m: np.ndarray, allowed: np.ndarray, count: int | None, wrap_m: float | None
) -> Callable[[slice], np.ndarray]:
    """A function from some rows to their `count` nearest allowed APs."""
    aps = np.flatnonzero(allowed)
    tree, count = neighbours(ap_m[aps], wrap_m), min(count or len(aps), len(aps))
    return lambda rows: aps[tree.query(position_m[rows], count)[1].reshape(-1, count)]


def _marked(aps: np.ndarray, kept: np.ndarray, num_aps: int) -> sparse.csr_array:
    rows, places = np.nonzero(kept)
    return sparse.csr_array((np.ones(len(rows), bool), (rows, aps[rows, places])), (len(aps), num_aps))


def nearest_in_sight(
    s: Scenario, gain: Any, target_m: np.ndarray, ap_m: np.ndarray, allowed: np.ndarray, count: int | None, listen: bool
) -> Any:
    """Mark for each target the `count` nearest among the allowed APs that see it; sparse if the gains are lazy.

    A target that none sees still needs an AP to `listen`, and takes the nearest.
    """
    if isinstance(gain, np.ndarray):
        closeness = 1 / (1 + apart_m(target_m[:, None], ap_m, s.wrap_side_m))
        marked = strongest(closeness * (gain > 0), allowed, count)
        return marked | (strongest(closeness, allowed, 1) & listen & ~marked.any(axis=1, keepdims=True))
    candidates = count if s.target_line_of_sight == "always" else count and max(count, sizes.CANDIDATE_APS)
    aps = _nearest(target_m, ap_m, allowed, candidates, s.wrap_side_m)(slice(None))
    seen = gain[np.arange(len(aps))[:, None], aps] > 0
    seen[:, 0] |= listen & ~seen.any(axis=1)
    return _marked(aps, seen & (seen.cumsum(axis=1) <= (count or len(ap_m))), len(ap_m))


def by_neighbours(
    s: Scenario, gain: LazyPairs, ue_m: np.ndarray, ap_m: np.ndarray, transmits: np.ndarray
) -> tuple[sparse.csr_array, np.ndarray]:
    """`strongest` and `assign_pilots`, with each UE's nearest transmit APs in the place of all."""
    count, pilot_length = s.aps_per_ue, s.pilot_length
    candidates = count and max(count, sizes.CANDIDATE_APS)
    nearby, pilots, links = _nearest(ue_m, ap_m, transmits, candidates, s.wrap_side_m), np.arange(len(ue_m)), []
    used = np.zeros((min(pilot_length, len(ue_m)), len(ap_m)))
    for rows in pieces(len(ue_m), 8 * (candidates or len(ap_m))):
        aps = nearby(rows)
        gains = gain[np.arange(rows.start, rows.stop)[:, None], aps]
        links.append(_marked(aps, strongest(gains, np.ones(aps.shape[1], bool), count), len(ap_m)))
        for ue, own, values in zip(range(rows.start, rows.stop), aps, gains, strict=True):
            if ue >= pilot_length:
                pilots[ue] = used[:, own[values.argmax()]].argmin()
            used[pilots[ue], own] += values
    return sparse.vstack(links, "csr"), pilots
