"""Who transmits, who listens, who serves whom, and on which pilot."""

import numpy as np

from isacnet.errors import InputError
from isacnet.physics.pairs import pieces
from isacnet.text import counted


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


def transmitting(listens: np.ndarray, powered: np.ndarray) -> np.ndarray:
    transmits = ~listens.any(axis=0) & powered
    if not transmits.any():
        raise InputError(
            f"too few APs: of {len(powered)}, {listens.any(axis=0).sum()} must listen for "
            f"{counted(len(listens), 'target')}, and none with a budget is left to transmit"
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
