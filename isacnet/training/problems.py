"""From a batch of drops to a problem to train on: each network gets a goal and a floor."""

import copy
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import torch
from torch import Tensor

from isacnet.config import Config, Family, GoalFamily, without_none
from isacnet.config.goals import ANY_UTILITY
from isacnet.goals.constraints import Constraints
from isacnet.goals.goal import Goal, GoalLike
from isacnet.goals.setup import Setup
from isacnet.goals.terms import Terms
from isacnet.physics.coefficients import LinkCoefficients
from isacnet.physics.formulas import NEPER_PER_DB
from isacnet.policies.constrained.common_part import highest_common_part
from isacnet.policies.constrained.problem import HIGHEST_LOG_SINR
from isacnet.policies.gnn.policy import bundled_max_min
from isacnet.training.drops import Batch, uniform, weighted
from isacnet.training.random_utility import RandomUtility, stand_in

_MOST_OF_THE_HIGHEST = 0.9


@dataclass(frozen=True)
class Problem:
    """A batch of networks with their goals and floors."""

    coefficients: LinkCoefficients
    goal: Goal
    """The one that is typical of `terms`, in which each network may have its own weights and floor."""
    terms: Terms
    floor_price: Tensor
    """[B, 1, 1] 1/(1 − floor/ceiling), as the floor's true price grows. Under a cheaper hinge, a miss would pay."""
    family: Family
    label_w: Tensor | None = None
    """Solver-labelled link powers."""
    truth: LinkCoefficients | None = None
    """What the powers are scored on, where `coefficients` are only believed."""

    @property
    def scored_on(self) -> LinkCoefficients:
        return self.truth or self.coefficients

    def to(self, device: torch.device | str) -> "Problem":
        def moved(value: Any) -> Any:
            if isinstance(value, Constraints):
                terms = type(value.terms)(*map(moved, value.terms))
                return value._replace(least_log_sinr=moved(value.least_log_sinr), terms=terms)
            return value.to(device) if isinstance(value, Tensor | LinkCoefficients) else value

        changes = {name: moved(value) for name, value in vars(self).items()}
        changes["terms"] = type(self.terms)(*map(moved, self.terms))
        return Problem(**changes)


def _within_reach(problem: Problem) -> Problem:
    """Least rates are lowered where need be, as floors are. Their price grows as they near the highest."""
    terms = problem.terms
    least = terms.constraints.least_log_sinr.clamp_max(HIGHEST_LOG_SINR)
    floors_db = [floor / NEPER_PER_DB if has else None for has, floor in torch.cat(terms[4:6], 2)[:, 0].tolist()]
    each = zip(problem.coefficients.one_by_one(), least.exp().numpy(), floors_db, strict=True)
    parts = [highest_common_part(*own, bundled_max_min).part if own[1].any() else np.inf for own in each]
    asked = 1 / torch.tensor(parts, dtype=least.dtype)[:, None]
    used = asked.clamp_max(_MOST_OF_THE_HIGHEST)
    lowered = least + (used / asked).nan_to_num(1).log()
    terms = terms._replace(constraints=terms.constraints._replace(least_log_sinr=lowered))
    return replace(problem, terms=terms, floor_price=problem.floor_price / (1 - used[..., None]).float())


def _posed(batch: Batch, goal: Goal, floor_db: np.ndarray | None) -> Problem:
    """With a floor for each network or with none, and without targets if nothing calls for beams."""
    c = batch.drops.coefficients
    truth = batch.drops.truth
    if batch.rows is not None:
        c = c.select(batch.rows)
        truth = truth and truth.select(batch.rows)
    # A pool keeps its drops, and a closed form is hundreds of times their size.
    c = c.apart()
    truth = truth and truth.apart()
    goal = goal.heeding(source.network for source in c.sources)
    terms = goal.with_floor(None).terms(c)
    price = torch.ones_like(terms.floored)
    if floor_db is not None and c.num_targets > 1:
        floors = torch.tensor(floor_db, dtype=torch.float32).view(-1, 1, 1)
        terms = terms._replace(floored=terms.floored + 1, log_floor=floors * NEPER_PER_DB)
        under_ceiling_db = floors - torch.from_numpy(_ceiling_db(batch)).view(-1, 1, 1)
        price = 1 / (1 - 10 ** (under_ceiling_db / 10)).clamp_min(0.01)
    elif not goal.with_floor(None).needs_beams(c):
        c = c.without_targets()
        truth = truth and truth.without_targets()
    problem = Problem(c, goal, terms, price, batch.drops.family, truth=truth)
    return problem if goal.min_rate_bps is None else _within_reach(problem)


def _rows(batch: Batch, values: Any) -> Any:
    return values if batch.rows is None else values[batch.rows.numpy()]


def _ceiling_db(batch: Batch) -> np.ndarray:
    return _rows(batch, batch.drops.ceiling_db)


def _for_each_ue(ends: tuple[float, float], c: LinkCoefficients, rng: np.random.Generator) -> Tensor:
    """Evenly in the logarithm. Each drop has a range of its own, so that some are nearly uniform."""
    first, second = uniform(np.log(ends), rng, (2, len(c), 1, 1))
    return torch.tensor(np.exp(first + (second - first) * rng.random((len(c), 1, c.num_ues))), dtype=torch.float32)


def _with_drawn_terms(problem: Problem, kind: GoalFamily, rng: np.random.Generator) -> Problem:
    c = problem.coefficients
    drawn: dict[str, Any] = {}
    for name in ("fairness", "sensing_weight"):
        if getattr(kind, name):
            drawn[name] = torch.tensor(uniform(getattr(kind, name), rng, len(c)), dtype=torch.float32).view(-1, 1, 1)
    if kind.wanted_rate_bps:
        drawn["wanted_nats"] = _for_each_ue(kind.wanted_rate_bps, c, rng) / c.bps_per_nat
    if kind.priority:
        drawn["priority"] = _for_each_ue(kind.priority, c, rng)
    if kind.name == ANY_UTILITY:
        drawn["function"] = RandomUtility(c, rng)
    return replace(problem, terms=problem.terms._replace(**drawn))


class GoalMix:
    """The goal that was given; else the config's `training.goals`; else its one goal. Labels bring their own."""

    def __init__(self, config: Config, goal: GoalLike = None) -> None:
        self.config = config
        self.setup = Setup.of(config, goal)
        self.kinds = config.training.goals if goal is None else []

    def typical(self, kind: GoalFamily | None) -> Goal:
        """The middle of a family of goals."""
        if kind is None:
            return self.setup.goal
        if kind.name == ANY_UTILITY:
            return Goal(stand_in, **self.setup.goal.given("samples", "rcs_dbsm", "echo_gain", "dwell_s"))
        middle = {name: getattr(kind, name) and np.mean(getattr(kind, name)) for name in ("fairness", "sensing_weight")}
        return self.setup.goal_of({"goal": kind.name} | without_none(**middle))

    def goals(self, batch: Batch) -> list[Goal]:
        """What a checkpoint lists, beside `any_utility`."""
        if batch.drops.labels:
            return [batch.drops.labels.goal]
        kinds: list[Any] = self.kinds or [None]
        return [self.typical(kind).with_floor(None) for kind in kinds if not kind or kind.name != ANY_UTILITY]

    @property
    def any_utility(self) -> bool:
        return any(kind.name == ANY_UTILITY for kind in self.kinds)

    def _has_floor(self, kind: GoalFamily | None, family: Family) -> bool:
        if kind is None:
            return self.setup.goal.sir_floor_db is not None or family.sir_floor_db is not None
        if kind.floor is None:
            return kind.name != ANY_UTILITY and Goal(kind.name).sir_floor_db is not None
        return kind.floor

    def _labelled(self, batch: Batch) -> Problem:
        labels = batch.drops.labels
        assert labels
        floor_db = None if labels.sir_floor_db is None else _rows(batch, labels.sir_floor_db)
        problem = _posed(batch, labels.goal.with_code_of(self.setup.goal), floor_db)
        return replace(problem, label_w=_rows(batch, labels.power_w)[..., : problem.coefficients.ap.shape[2]])

    def _drawn(self, batch: Batch, rng: np.random.Generator, kind: GoalFamily | None = None) -> Problem:
        """Floors come from the family's range, and are lowered where need be to under the ceiling."""
        family = batch.drops.family
        wanted_db = uniform(family.sir_floor_db or self.setup.goal.sir_floor_db or 0, rng, len(batch))
        backoff_db = np.exp(uniform(np.log(self.config.training.backoff_db), rng, len(batch)))
        if self.kinds and kind is None:
            kind = weighted(self.kinds, rng)
        floor_db = None
        if self._has_floor(kind, family) and batch.drops.coefficients.num_targets > 1:
            floor_db = np.minimum(wanted_db, _ceiling_db(batch) - backoff_db).clip(-100)
        problem = _posed(batch, self.typical(kind), floor_db)
        return _with_drawn_terms(problem, kind, rng) if kind else problem

    def one(self, batch: Batch) -> Problem:
        """The batch with a goal from the mix."""
        return self._labelled(batch) if batch.drops.labels else self._drawn(batch, copy.deepcopy(batch.rng))

    def each(self, batch: Batch) -> list[Problem]:
        """The batch with each goal of the mix in turn."""
        if batch.drops.labels or not self.kinds:
            return [self.one(batch)]
        rng = copy.deepcopy(batch.rng)
        return [self._drawn(batch, rng, kind) for kind in self.kinds]
