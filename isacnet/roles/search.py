"""A local search over roles, whose candidates `gnn` scores in batches.

A sweep gives each move a credit, bundles the best moves, and keeps the bundle that scores highest. On a small network
a move's credit is what it alone adds to the score. A large one tries moves that are far apart together, and credits
each with what changed around it.
"""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from isacnet.detection.outlook import is_by_closed_form
from isacnet.goals.goal import Goal
from isacnet.models.resolve import Resolved
from isacnet.physics.network import ROLES, Network
from isacnet.roles.moves import Board, Move, Own
from isacnet.roles.scoring import DetectionAim, Tried, try_out
from isacnet.support import sizes
from isacnet.support.machine import one_blas_thread, threads_for
from isacnet.support.progress import progress

_SWEEPS = 5
# In a sweep of a large network or of a tile.
_TRIALS = 48
# The UEs whose pilots and APs are reconsidered: the hungriest few, or this share of all.
_HUNGRY, _HUNGRY_SHARE = 3, 0.1
_LEAST_GAIN = 0.003
_FORECASTS = 3


@dataclass
class Search:
    board: Board
    model: Resolved
    goal: Goal
    aim: DetectionAim | None
    device: str

    @property
    def joins_listeners(self) -> bool:
        """Then it matters only which APs listen, and not for whom."""
        return self.goal.watches or bool(self.aim and is_by_closed_form(self.board.network, self.aim.settings))

    def tried(self, network: Network, bundles: list[list[Move]], goal: Goal) -> list[Tried | None]:
        candidates = [self.board.applied(network, bundle) for bundle in bundles]
        results = iter(try_out(self.model, list(filter(None, candidates)), goal, self.device))
        return [next(results) if candidate else None for candidate in candidates]

    def aim_terms(self, tried: Tried) -> np.ndarray:
        """[L] what a wish for detection adds to the score for each target."""
        terms = np.zeros(tried.network.num_targets)
        if self.aim:
            terms[self.board.own.targets] = self.aim.term(tried.network, self.aim.forecast(tried))
        return terms

    def complete(self, tried: Tried) -> float:
        return tried.score + self.aim_terms(tried).sum()

    def moves(self, now: Tried) -> list[Move]:
        """The most pressing first: those around the UEs that get the least SINR for their power."""
        network = now.network
        board = self.board
        hunger = np.argsort(now.sinr / now.powers[0].sum(axis=1).clip(1e-30), kind="stable")
        hunger = hunger[board.ue_gain[hunger].any(axis=1) & board.own.ues[hunger]]
        ues = hunger[: max(_HUNGRY, round(_HUNGRY_SHARE * len(hunger)))].tolist()
        moves = [move for ue in ues for move in board.ue_moves(network, ue)]
        if self.joins_listeners:
            moves += board.switches(network)
        else:
            for target in np.flatnonzero(board.own.targets).tolist():
                moves += board.target_moves(network, target, bool(self.aim))
        rank = np.full(network.num_aps, len(hunger))
        np.minimum.at(rank, board.ue_gain[hunger].argmax(axis=1), np.arange(len(hunger)))

        def urgency(move: Move) -> int:
            return rank[
                [move.anchor, *(np.flatnonzero(network.listens[move.node]) if move.role == "listens" else ())]
            ].min()

        return sorted(dict.fromkeys(moves), key=urgency)

    def credits_one_by_one(self, now: Tried, moves: list[Move]) -> np.ndarray:
        """A UE's move is taken to leave the targets' detection as it is."""
        credits = np.full(len(moves), -math.inf)
        for is_switch in (True, False):
            some = [index for index, move in enumerate(moves) if (move.role == "switch") == is_switch]
            ignores_echoes = self.goal.watches and not is_switch
            goal = self.goal.changed(sensing_weight=0.0) if ignores_echoes else self.goal
            before = now.score - ignores_echoes * now.watch_terms.sum()
            before += self.aim_terms(now).sum() if is_switch and some else 0
            for index, tried in zip(some, self.tried(now.network, [[moves[i]] for i in some], goal), strict=True):
                if tried:
                    credits[index] = tried.score - before + (self.aim_terms(tried).sum() if is_switch else 0)
        return credits

    def credits_together(self, now: Tried, moves: list[Move]) -> np.ndarray:
        """Under max-min a local change moves every UE alike, so the powers here leave out the fairness."""
        network = now.network
        gain = self.board.ue_gain
        groups = _far_apart(network, moves, _TRIALS)
        credits = np.full(len(moves), -math.inf)
        local = self.goal.changed(fairness=0.0)
        base, *results = self.tried(network, [[], *([moves[i] for i in group] for group in groups)], local)
        assert base
        before = self.goal.ue_terms(network, base.sinr, base.sinr)
        echoes = base.watch_terms + self.aim_terms(base) if self.joins_listeners else None
        for group, tried in zip(groups, results, strict=True):
            if tried:
                anchors = [moves[i].anchor for i in group]
                change = self.goal.ue_terms(network, tried.sinr, base.sinr) - before
                credits[group] = np.bincount(gain[:, anchors].argmax(axis=1), change, len(group))
                if echoes is not None:
                    change = tried.watch_terms + self.aim_terms(tried) - echoes
                    credits[group] += np.bincount(network.target_gain[:, anchors].argmax(axis=1), change, len(group))
        return credits

    def sweep(self, now: Tried, score: float) -> tuple[Tried, float]:
        network = now.network
        moves = self.moves(now)
        one_by_one = network.num_aps <= sizes.APS_FOR_SINGLE_MOVES
        credits = (self.credits_one_by_one if one_by_one else self.credits_together)(now, moves)
        echoes = np.zeros(len(moves))
        if self.aim and (listening := [i for i, move in enumerate(moves) if move.role == "listens"]):
            own = np.flatnonzero(self.board.own.targets)
            present = [(target, tuple(np.flatnonzero(network.listens[target]).tolist())) for target in own.tolist()]
            choices = present + [(moves[i].node, moves[i].value) for i in listening]
            terms = self.aim.term(network, self.aim.chances_from(self.aim.survey(now, self.board.listeners), choices))
            echoes[listening] = terms[len(present) :] - terms[own.searchsorted([moves[i].node for i in listening])]

        # The best move of each target and UE; then ever larger bundles of those, and the next best alone.
        credits = credits + echoes
        best = dict[tuple[str, int], int]()
        for index in np.argsort(-credits, kind="stable").tolist():
            if credits[index] > _LEAST_GAIN * min(1, 16 / network.num_ues):
                best.setdefault((moves[index].role, moves[index].node), index)
        ranked = list(best.values())
        lengths = np.unique(np.geomspace(1, max(1, len(ranked)), 6).round().astype(int))[: len(ranked)]
        bundles = [ranked[:length] for length in lengths] + [
            [index] for index in ranked[1:3] if self.aim or self.goal.watches
        ]
        results = self.tried(network, [[moves[i] for i in bundle] for bundle in bundles], self.goal)
        hopes = [(t.score + echoes[bundle].sum(), t) for bundle, t in zip(bundles, results, strict=True) if t]
        hopes.sort(key=lambda pair: -pair[0])
        finalists = [(tried, self.complete(tried)) for _, tried in hopes[: _FORECASTS if one_by_one else 2]]
        return max([(now, score), *finalists], key=lambda pair: pair[1])

    def run(self) -> Network:
        network = self.board.network
        with progress("Choosing roles", _SWEEPS) as advance:
            others = [] if network.outside else self.board.by_the_rules(network)
            starts = try_out(self.model, [network, *others], self.goal, self.device)
            best = max(starts, key=lambda tried: tried.score)
            now = best if best.score > starts[0].score + _LEAST_GAIN else starts[0]
            score = self.complete(now)
            for _ in range(_SWEEPS):
                before = score
                now, score = self.sweep(now, score)
                advance()
                if score < before + _LEAST_GAIN:
                    break
        return now.network


def _far_apart(network: Network, moves: list[Move], count: int) -> list[list[int]]:
    """Up to `count` groups of moves, within each of which no two touch APs that share a UE."""
    groups: list[list[int]] = [[] for _ in range(count)]
    taken = np.zeros((count, network.num_aps), bool)
    for index, move in enumerate(moves):
        touched = [move.anchor]
        if move.role in ("listens", "illuminates"):
            touched += np.flatnonzero(network.listens[move.node] | network.illuminates[move.node]).tolist()
        reach = np.union1d(touched, np.nonzero(network.serves[network.serves[:, touched].any(axis=1)])[1])
        if len(free := np.flatnonzero(~taken[:, reach].any(axis=1))):
            groups[free[0]].append(index)
            taken[free[0], reach] = True
    return list(filter(None, groups))


def searched(
    network: Network, model: Resolved, goal: Goal, aim: DetectionAim | None, device: str, own: Own | None = None
) -> dict[str, Any]:
    """The best roles that it finds."""
    # Every candidate reads all the covariances, so they are computed once if they fit.
    if math.prod(network.ue_covariance.shape) <= sizes.HELD_FOR_ROLES:
        network = replace(network, check=False, ue_covariance=network.ue_covariance[:])
    with threads_for(network.num_aps * network.num_ues), one_blas_thread():
        found = Search(Board(network, own), model, goal, aim, device).run()
    return {name: getattr(found, name) for name in ROLES}
