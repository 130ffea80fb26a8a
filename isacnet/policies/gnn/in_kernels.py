"""The rounds of a batch in kernels. A goal that is a function is asked for its slopes between the rounds."""

from collections.abc import Callable

import numpy as np
import torch

from isacnet.compiled.rounds import ENDLESS, Rounds, Rules
from isacnet.goals.goal import Goal
from isacnet.goals.watch import START_OF_WATCH, slopes_and_scores
from isacnet.kernels.constants import LOCAL_ROUNDS
from isacnet.models.compiled import compiled_rounds
from isacnet.models.resolve import Resolved
from isacnet.physics.coefficients import LinkCoefficients
from isacnet.policies.gnn.stopping import record
from isacnet.policies.search_result import SearchResult
from isacnet.support import sizes
from isacnet.support.machine import side_by_side


class BatchRounds:
    """The rounds of some networks of one shape. With `all_targets`, every AP hears every target."""

    def __init__(self, resolved: Resolved, c: LinkCoefficients, goal: Goal, all_targets: bool = False) -> None:
        assert resolved.weights
        settings = resolved.model.settings
        self.each = [compiled_rounds(c, row, goal, settings, resolved.weights, all_targets) for row in range(len(c))]
        self._slopes = goal.flat_slopes(c)

    def advance(self, count: int, rules: Rules = ENDLESS) -> None:
        """Up to `count` more rounds of each network; fewer where the `rules` end its search."""
        if self._slopes is None:
            side_by_side(lambda row: self.each[row].advance(count, rules), len(self.each))
            return
        exchange = np.zeros((len(self.each), 2, self._slopes.width))
        utility = [0.0] * len(self.each)
        running = list(enumerate(self.each))
        # The first call only fetches the arguments, and the last only enters the utility.
        is_search = len(rules.tolerance) > 0
        for number, rounds in enumerate([0, *[1] * count, *[0] * is_search]):
            for row, own in running:
                own.advance(rounds, rules, exchange[row], utility[row])
            running = [(row, own) for row, own in running if not own.standing.ended]
            if not running or (number == count and not is_search):
                break
            utility = self._slopes(exchange[:, 0], exchange[:, 1])


def search_in_kernels(
    resolved: Resolved, c: LinkCoefficients, goal: Goal, rules: Rules, all_targets: bool, report: Callable[[], None]
) -> SearchResult:
    """Run each network until the `rules` end its search. A large one calls `report` after each round."""
    batch = BatchRounds(resolved, c, goal, all_targets)
    leg = 1 if c.num_aps > sizes.APS_WORTH_PROGRESS else len(rules.tolerance)
    while not all(own.standing.ended for own in batch.each):
        batch.advance(leg, rules)
        report()
    found = SearchResult.blank(*c.sizes.by_link, rules.proves)
    for row, own in enumerate(batch.each):
        record(found, row, rules, own.standing, own.log_shares)
    return found


def _local_rounds(resolved: Resolved, c: LinkCoefficients, goal: Goal, count: int) -> np.ndarray:
    assert resolved.weights
    settings, weights = resolved.model.settings, resolved.weights
    watches = goal.watches and bool(goal.sensing_weight and c.num_targets)
    start = goal.as_service(START_OF_WATCH * watches) if goal.watches else goal
    by_service = min(count, LOCAL_ROUNDS) if watches else count
    each: dict[int, Rounds] = {}
    log_share = np.empty(c.sizes.by_link)

    def run(row: int) -> None:
        each[row] = compiled_rounds(c, row, start, settings, weights, all_targets=True)
        log_share[row] = each[row].local_log_share(0, by_service)

    side_by_side(run, len(c))
    for number in range(by_service, count):
        power_w = np.exp(log_share) * c.budget_w.numpy()
        slopes, scores = slopes_and_scores(c, goal.closed_form, torch.from_numpy(power_w))
        for row, own in each.items():
            given = goal.sensing_weight * slopes[row].numpy(), scores[row].numpy()
            log_share[row] = own.local_log_share(number, number + 1, *given)
    return log_share


def last_round_in_kernels(resolved: Resolved, c: LinkCoefficients, goal: Goal, count: int) -> np.ndarray:
    """[B, D, K + L] the log shares after `count` rounds."""
    if resolved.is_local:
        return _local_rounds(resolved, c, goal, count)
    batch = BatchRounds(resolved, c, goal)
    batch.advance(count)
    return np.array([own.log_shares[1] for own in batch.each])
