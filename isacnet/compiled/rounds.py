"""The rounds of one network, and the bookkeeping of a search."""

from typing import Any, NamedTuple

import numpy as np

from isacnet.compiled.bound import set_prices
from isacnet.compiled.perceptrons import Weights
from isacnet.compiled.scores import Received
from isacnet.kernels import feedback, local_gnn, power_gnn
from isacnet.kernels.bound import new_proof
from isacnet.kernels.coefficients import Coefficients
from isacnet.kernels.compiling import plain
from isacnet.kernels.graph import FUNCTION, MEAN, SERVICE, Terms, build_graph, terms_for
from isacnet.kernels.stopping import TALLY, Rules, take_stock

__all__ = ["ENDLESS", "GoalNumbers", "Neighbours", "Rounds", "Rules", "Standing", "Tally", "goal_numbers"]

GoalNumbers = Terms
"""What `goal_numbers` gives. Callers only pass it on."""

ENDLESS = Rules(np.zeros(0), 0.0, False, False, False)

_FORMS = {"mean": MEAN, "service": SERVICE, "function": FUNCTION}
_NO_EXCHANGE, _NO_SLOPES, _NO_SCORES = np.zeros((2, 0)), np.zeros((0, 0)), np.zeros(0)


def goal_numbers(
    form: str, numbers: tuple[float, ...], dwell_s: float, by_path_gains: bool, is_constrained: bool
) -> GoalNumbers:
    """`numbers` are the first six fields of `MeanTerms`, and then the usual wanted rate and priority."""
    has_given_slopes = is_constrained or form == "function"
    return Terms._make([*map(float, (*numbers, dwell_s, 0)), by_path_gains, _FORMS[form], has_given_slopes])


class Neighbours(NamedTuple):
    """Who hears whom. An empty array stands for all."""

    of_aps: np.ndarray = np.zeros((0, 0), bool)
    """[M, K + L] marks the nodes whose prices each AP hears."""
    leaks: np.ndarray = np.zeros((0, 0), np.int64)
    """[parts, K] the rows of the contamination that each UE hears of."""
    rivals: np.ndarray = np.zeros((0, 0), bool)
    """[L, L] marks whose multiplier each target hears."""


class Standing(NamedTuple):
    """Where a search stands."""

    best_utility: float
    outlook: float
    """An estimate of the highest utility within reach."""
    bound: float
    rounds: int
    settled: bool
    ended: bool

    @classmethod
    def of(cls, tally: tuple[Any, ...]) -> "Standing":
        """From the fields of a `TALLY`."""
        _, _, _, best_utility, outlook, bound, _, rounds, _, settled, ended = tally
        return cls(best_utility, outlook, bound, rounds, bool(settled), bool(ended))


class Tally:
    """Judges rounds that run elsewhere, on one network, by the same rules as the kernels' own."""

    def __init__(self, c: Coefficients, rules: Rules) -> None:
        self._c = c
        self._rules = rules
        self._proof = new_proof(c)
        self._tally = np.zeros(1, TALLY)

    def keeps(self, utility: float, shortfall: float, in_sight: float, *prices: np.ndarray) -> bool:
        """Enter a round, and tell whether its powers are the best so far. `prices` are as for `Prices`."""
        self._tally["shortfall"] = shortfall
        self._tally["in_sight"] = in_sight
        set_prices(self._proof, *prices)
        return take_stock(self._c, self._proof, self._rules, self._tally, float(utility))

    @property
    def standing(self) -> Standing:
        """After the last round that was entered."""
        return Standing.of(self._tally.item())


class Rounds:
    """A network's graph, with the state of its rounds. `demand` [2, K] has the wanted rates and priorities, or NaN."""

    def __init__(
        self, c: Coefficients, goal: GoalNumbers, demand: np.ndarray, near: Neighbours, model: Weights
    ) -> None:
        self._c = c
        self._model = model
        self._goal = terms_for(goal, c)
        masks = plain(near.of_aps, bool), plain(near.leaks, np.int64), plain(near.rivals, bool)
        self._graph = build_graph(c, self._goal, plain(demand), *masks, model.inputs.shape[1])
        self._made: power_gnn.State | None = None

    def local_log_share(
        self, first: int, end: int, slopes: np.ndarray = _NO_SLOPES, scores: np.ndarray = _NO_SCORES
    ) -> np.ndarray:
        """[D, K + L] after the local rounds from `first` up to `end`.

        A round for `watch` runs alone, with the detection term's `slopes` [D, K + L] and the targets' `scores` [L].
        """
        log_share = np.full(self._c.ap.shape, -np.inf)
        given = plain(slopes), plain(scores)
        local_gnn.local_rounds(self._c, self._graph, self._goal, self._model, first, end, *given, log_share)
        return log_share

    @property
    def _state(self) -> power_gnn.State:
        self._made = self._made or power_gnn.new_state(self._c, self._graph, self._model)
        return self._made

    def advance(
        self, count: int, rules: Rules = ENDLESS, exchange: np.ndarray = _NO_EXCHANGE, utility: float = 0.0
    ) -> None:
        """Up to `count` more rounds; fewer if the `rules` end the search.

        For a function or constraints the count is 0 or 1. The first row of `exchange` gets their flat arguments at the
        new powers. The second has their slopes at the present ones, where a function has the given `utility`.
        """
        power_gnn.advance(self._c, self._graph, self._goal, self._model, self._state, rules, count, exchange, utility)

    def hear(self, report: np.ndarray, data_power_w: np.ndarray, sensing_power_w: np.ndarray) -> None:
        """Take in a report [2, K + L] that was made under these powers: log SINRs and SIRs, then log disturbances."""
        believed = Received(self._c, data_power_w, sensing_power_w).totals
        feedback.heard(self._model, self._graph.ues, self._graph.targets, report, believed, self._graph.board)

    @property
    def standing(self) -> Standing:
        """After the last round whose utility is known."""
        return Standing.of(self._state.tally.item())

    @property
    def in_sight(self) -> float:
        """The utility that the optimality conditions said was left, before the last round."""
        return self._state.tally["in_sight"].item()

    @property
    def shortfall(self) -> float:
        """The largest log shortfall of an SIR under the floor, after the last round."""
        return self._state.tally["shortfall"].item()

    @property
    def log_shares(self) -> np.ndarray:
        """[2, D, K + L] of the best round and of the last."""
        return self._state.log_shares

    # For handing the state to torch and back

    @property
    def has_started(self) -> bool:
        """Whether its state is more than zeros."""
        return bool(self._state.stage["has_started"].item())

    def values(self, owners: str, name: str) -> np.ndarray:
        """A writable view of one quantity of all `links`, `nodes`, `ues` or `targets`. Links come node by node."""
        return getattr(self._graph, owners)[name]

    @property
    def hidden(self) -> tuple[np.ndarray, np.ndarray]:
        """The nodes' hidden states [channels, K + L], each with the mean of its links' after it; and the links'."""
        return self._state.node_hidden, self._state.link_hidden

    def resume(self, has_trail: bool) -> None:
        """Go on from the state that was written into `values` and `hidden`."""
        self._state.stage["has_started"] = 1
        self._state.stage["has_trail"] = has_trail
        links, aps = self._graph.links, self._graph.aps
        links["share"] = np.exp(links["log_share"])
        aps["load"] = np.bincount(links["ap"], links["share"], len(aps))
