"""Who transmits, who listens, who serves whom, and on which pilot."""

import numpy as np

from isacnet.errors import InputError
from isacnet.physics.pairs import pieces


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


def sensing_roles(
    nearness: np.ndarray, powered: np.ndarray, receivers: int, transmitters: int | None
) -> tuple[np.ndarray, np.ndarray]:
    """`listens` and `illuminates`: a target's nearest APs receive, and the nearest of those left light it."""
    num_targets, num_aps = nearness.shape
    listens = strongest(nearness, np.ones(num_aps, bool), receivers)
    transmits = ~listens.any(axis=0) & powered
    if not transmits.any():
        raise InputError(
            f"too few APs: of {num_aps}, {listens.any(axis=0).sum()} must listen for the {num_targets} target(s), "
            "and none with a budget is left to transmit"
        )
    return listens, strongest(nearness, transmits, transmitters)


def assign_pilots(gain: np.ndarray, transmits: np.ndarray, pilot_length: int) -> np.ndarray:
    """The first UEs get a pilot each. Each later one takes the pilot least used at its strongest transmit AP."""
    pilots = np.arange(len(gain))
    used = gain[:pilot_length].astype(float)
    for ue in range(pilot_length, len(gain)):
        pilots[ue] = used[:, np.argmax(gain[ue] * transmits)].argmin()
        used[pilots[ue]] += gain[ue]
    return pilots
