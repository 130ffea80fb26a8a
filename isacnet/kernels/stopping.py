"""When the rounds stop. The rounds in torch go by the same code."""

import math
from typing import NamedTuple

from isacnet.kernels.bound import PASSES, Proof, sinr_bound
from isacnet.kernels.coefficients import Coefficients
from isacnet.kernels.compiling import Array, Record, Records, entry, kernel, record_type
from isacnet.kernels.constants import HOPELESS, NOTHING, PATIENCE, STALLED_GAP, STALLED_ROUNDS

# What a search knows of itself. `in_sight` is the utility that the optimality conditions say is left to gain, `outlook`
# the highest utility within reach, and `checked_sinr` the best minimum SINR at the last check for a stall.
TALLY = record_type(
    "utility shortfall in_sight best_utility outlook bound checked_sinr", "rounds checked_at settled ended"
)

# While the UEs' weighted log SINRs lie further than this above the worst, no bound comes near enough to end a search.
_WORTH_A_PROOF = 0.02
_WIDEST_LIKELY_GAP = 0.2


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
    is_due = rules.may_stall and tally.rounds >= tally.checked_at + STALLED_ROUNDS
    is_last = tally.rounds == len(rules.tolerance) - 1
    # In a large network a bound costs as much as many rounds, so it waits until it is due.
    is_hopeful = is_due if rules.may_stall else tally.in_sight < _WORTH_A_PROOF
    if tally.bound > enough > 0 and is_hopeful and not is_last:
        # It is dropped as soon as it heads for more than `enough`.
        tally.bound = min(tally.bound, sinr_bound(c, proof, rules.floor, PASSES, enough, enough))
    if is_due:
        # A bound that was dropped early overstates the gap.
        gap = min(1 - best_sinr / tally.bound, _WIDEST_LIKELY_GAP)
        tally.ended = best_sinr > 0 and best_sinr < tally.checked_sinr * (1 + (1 - STALLED_GAP) * gap)
        tally.checked_sinr = best_sinr
        tally.checked_at = tally.rounds
    if tally.bound > enough and (is_last or tally.ended):
        tally.bound = min(tally.bound, sinr_bound(c, proof, rules.floor, PASSES, enough, math.inf))
    tally.settled = tally.bound <= enough


@entry
def take_stock(c: Coefficients, proof: Proof, rules: Rules, tallies: Records, utility: float) -> bool:
    """Enter a round's utility in the one tally, which has its `shortfall` and `in_sight`. `proof` has its prices.

    Tells whether its powers are to be kept: as the best above the floor, or as the latest while none has met it.
    """
    tally = tallies[0]
    if not tally.rounds:
        tally.best_utility = NOTHING
        tally.bound = math.inf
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
