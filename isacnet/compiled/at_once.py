"""One compiled call from the arrays of some small networks under MR to their powers and verdicts."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from isacnet.compiled.perceptrons import Weights
from isacnet.compiled.rounds import GoalNumbers, Rules, Standing
from isacnet.kernels import at_once
from isacnet.kernels.coefficients import Coefficients
from isacnet.kernels.compiling import read_only

FIELDS = at_once.Networks._fields[:-2]
"""The arrays of a network that the call takes. Its demands [2, K] and its eight numbers follow."""

_TYPES = tuple(map(np.dtype, (complex, np.int64, bool, float, complex, complex, bool, bool, float, float, float)))

Arrays = Sequence[Sequence[np.ndarray]]


class Answer(NamedTuple):
    """What came of one network."""

    power_w: np.ndarray
    """[K + L, M]"""
    lowest_sinr: float
    lowest_sir: float
    typical_received_w: float
    slots: int
    """The most links of one node; or 0 if the network has a coverage hole, and so has no answer."""
    standing: Standing | None = None
    log_shares: np.ndarray | None = None
    """[2, K + L, M] of the best round and of the last, where a search has not settled."""


def _stacked(networks: Arrays) -> at_once.Networks:
    if len(networks) == 1:
        return at_once.Networks._make([own[None] for own in map(read_only, networks[0], _TYPES)])
    return at_once.Networks._make(map(read_only, zip(*networks, strict=True), _TYPES))


def coefficients(network: Sequence[np.ndarray]) -> Coefficients:
    """The coefficients alone, of one network."""
    return at_once.held_coefficients(_stacked([network]), 0)


def searched(
    networks: Arrays, goal: GoalNumbers, model: Weights, rules: Rules, with_beams: bool, has_floor: bool
) -> list[Answer]:
    """By rounds until the `rules` end them. The powers are those of the best round, scaled up to the budgets."""
    power_w, verdicts, tallies, log_shares = at_once.searched(
        _stacked(networks), goal, model, rules, with_beams, has_floor
    )
    return [
        Answer._make((power_w[row], *verdict, Standing.of(tally), log_shares[row]))
        for row, (verdict, tally) in enumerate(zip(verdicts.tolist(), tallies.tolist(), strict=True))
    ]


def by_local_rounds(networks: Arrays, goal: GoalNumbers, model: Weights, count: int, with_beams: bool) -> list[Answer]:
    """By `count` local rounds. The powers are those of the last."""
    power_w, verdicts = at_once.by_local_rounds(_stacked(networks), goal, model, count, with_beams)
    return [Answer(power_w[row], *verdict) for row, verdict in enumerate(verdicts.tolist())]
