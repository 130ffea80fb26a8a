"""When the rounds stop. The rounds in torch go by the same code."""

import math
from typing import NamedTuple

from isacnet.kernels.bound import PASSES, Proof, sinr_bound
from isacnet.kernels.coefficients import Coefficients
from isacnet.kernels.compiling import Array, Record, Records, entry, kernel, record_type
from isacnet.kernels.constants import HOPELESS, NOTHING, PATIENCE, STALLED_GAP, STALLED_ROUNDS

# What a search knows of itself. `in_sight` is the utility that the optimality conditions say is left to gain, `outlook`
# the highest utility within reach, and `narrowest_gap` the proven gap when it last narrowed, in round `narrowed_at`.
TALLY = record_type(
    "utility shortfall in_sight best_utility outlook bound narrowest_gap", "rounds narrowed_at settled ended"
)

# While the UEs' weighted log SINRs lie further than this above the worst, no bound comes near enough to end a search.
_WORTH_A_PROOF = 0.02


class Rules(NamedTuple):
    """The rules of one search."""

    tolerance: Array
    """How much may be left after 0, 1, … rounds, up to the last: of the proven gap, or of the utility in sight."""
    floor: float
    """Linear, or 0."""
    proves: bool
    """It is for max-min, and goes by the proven gap."""
    may_give_up: bool
    """On a floor that looks hopeless."""
    may_stall: bool
    """It ends when its gap no longer narrows."""


@kernel
def _tighten(c: Coefficients, proof: Proof, rules: Rules, tally: Record) -> None:
    """Lower the bound on the minimum SINR from this round's prices, where that could end the search."""
    best_sinr = math.expm1(math.exp(tally.best_utility) * math.log(2))
    enough = best_sinr / (1 - rules.tolerance[tally.rounds])
    is_due = rules.may_stall and tally.rounds >= tally.narrowed_at + STALLED_ROUNDS
    # A bound that heads for more than `enough` is dropped early, unless it may be the last.
    too_high = math.inf if is_due or tally.rounds == len(rules.tolerance) - 1 else enough
    if tally.bound > enough and too_high > 0 and (too_high == math.inf or tally.in_sight < _WORTH_A_PROOF):
        tally.bound = min(tally.bound, sinr_bound(c, proof, rules.floor, PASSES, enough, too_high))
    tally.settled = tally.bound <= enough
    if is_due:
        gap = 1 - best_sinr / tally.bound
        tally.ended = best_sinr > 0 and gap > STALLED_GAP * tally.narrowest_gap
        tally.narrowest_gap = gap
        tally.narrowed_at = tally.rounds


@entry
def take_stock(c: Coefficients, proof: Proof, rules: Rules, tallies: Records, utility: float) -> bool:
    """Enter a round's utility in the one tally, which has its `shortfall` and `in_sight`. `proof` has its prices.

    Tells whether its powers are to be kept: as the best above the floor, or as the latest while none has met it.
    """
    tally = tallies[0]
    if not tally.rounds:
        tally.best_utility = NOTHING
        tally.bound = tally.narrowest_gap = math.inf
    tally.rounds += 1
    is_best = tally.shortfall <= 0 and utility > tally.best_utility
    if is_best:
        tally.best_utility = utility
    # A round that gained all that was in sight is still climbing, so its gain is not taken off.
    tally.outlook = max(tally.utility, tally.best_utility) + tally.in_sight
    tally.utility = utility
    if len(rules.tolerance):
        if rules.proves:
            _tighten(c, proof, rules, tally)
        else:
            tally.settled = tally.outlook - tally.best_utility < rules.tolerance[tally.rounds]
        is_hopeless = tally.rounds == PATIENCE and tally.best_utility == NOTHING and tally.shortfall > HOPELESS
        is_last = tally.rounds == len(rules.tolerance) - 1
        tally.ended |= tally.settled or is_last or (rules.may_give_up and is_hopeless)
    return is_best or tally.best_utility == NOTHING
