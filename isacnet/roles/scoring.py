"""Scoring many candidate networks quickly: a few rounds of `gnn`, and the forecast."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import torch

from isacnet.config import Detection
from isacnet.detection import tails
from isacnet.detection.distant_sources import DistantSources
from isacnet.detection.forecast import DRAWS, forecast, weights
from isacnet.detection.outlook import expected_chances, is_by_closed_form
from isacnet.detection.scene import lack_of_samples, scenes
from isacnet.detection.trials import Trials
from isacnet.echoes.batch import Echoes
from isacnet.echoes.clutter import possible
from isacnet.goals.goal import Goal
from isacnet.goals.watch import START_OF_WATCH, watched
from isacnet.models.resolve import Resolved
from isacnet.physics.coefficients import LinkCoefficients, batches, link_coefficients
from isacnet.physics.formulas import lowest, measure, sinr_of, sir_of, totals
from isacnet.physics.network import Network
from isacnet.physics.precoders.moments import Sampling
from isacnet.policies.floor import with_idle_beams
from isacnet.policies.gnn.search import run_rounds
from isacnet.scenario.geometry import generator
from isacnet.scoring.coverage import coverage, covered_parts
from isacnet.support.machine import without_autocast

# Constraints, a floor and a function take more rounds to tell candidates apart.
_ROUNDS_UNDER_CONSTRAINTS, _ROUNDS_WHERE_SLOW, _ROUNDS = 24, 8, 5
# Enough to rank candidates under local MMSE. The final choice is checked with the full number.
_SAMPLING = Sampling(128)
# Coverage comes before the floor and the constraints, and those before any utility.
HOLE, MISSED = -1e4, -100.0
# Of utility, for each unit of log(chance) that a target is short. The utility is a mean over the UEs, so more targets
# than the paper's share their weight. Otherwise a large network would give up ever more rate for the same echo.
_DETECTION_WEIGHT, _TARGETS_AT_FULL_WEIGHT = 4.0, 4
# The search favours lucky forecasts, so it aims this much higher.
_MARGIN = 0.04
_SURVEY_DRAWS = 4
_STREAM = 220


@dataclass(frozen=True)
class Tried:
    network: Network
    score: float
    sinr: np.ndarray
    powers: tuple[np.ndarray, np.ndarray]
    watch_terms: np.ndarray
    """[L] each target's part of the score under `watch`, and otherwise zeros."""


def _for_watch(model: Resolved, c: LinkCoefficients, goal: Goal) -> tuple[np.ndarray, ...]:
    """As `_allocated`, at the powers that the rounds of `watch` start from. They rank roles nearly as its own do."""
    first_score, sinr, data, sensing, terms = _allocated(model, c, goal.as_service(START_OF_WATCH))
    power_w = c.pack(*(torch.from_numpy(own).to(c.budget_w) for own in (data, sensing)))
    if goal.sensing_weight and c.num_targets:
        scores = Echoes(c, goal.closed_form, power_w.double()).score()
        terms = goal.sensing_weight / c.num_ues * watched(scores[..., None]).cpu().numpy()
    score = goal.as_service(0).utility(c, power_w).cpu().numpy() + terms.sum(axis=1)
    return np.where(first_score < MISSED / 2, first_score, score), sinr, data, sensing, terms


def _allocated(model: Resolved, c: LinkCoefficients, goal: Goal) -> tuple[np.ndarray, ...]:
    """Scores, SINRs, data powers, sensing powers and `watch_terms`."""
    if goal.watches:
        return _for_watch(model, c, goal)
    problem, goal = goal.left_to_search(c)
    rounds = _ROUNDS if goal.sir_floor_db is None and goal.form != "function" else _ROUNDS_WHERE_SLOW
    rounds = _ROUNDS_UNDER_CONSTRAINTS if goal.is_constrained else rounds
    found = run_rounds(model, None if model.is_local else rounds, problem, goal)
    met = np.isfinite(found.best_utility)
    share = with_idle_beams(c, np.exp(np.where(met[:, None, None], found.best, found.last)), None)
    measured = totals(c, power := c.budget_w * torch.from_numpy(share).to(c.budget_w))
    sir, *results = (t.cpu().double().numpy() for t in (lowest(sir_of(measured)), sinr_of(measured), *c.unpack(power)))
    missed = MISSED + np.log(sir.clip(1e-30, 1e6)) * (goal.sir_floor_db is not None)
    if goal.is_constrained:
        missed -= goal.constraint_terms(c).worst_shortfall(c, measure(c, power)).flatten().cpu().numpy()
    score = np.where(met, found.best_utility, missed)
    return score, *results, np.zeros((len(c), c.num_targets))


@without_autocast()
@torch.inference_mode()
def try_out(model: Resolved, networks: Sequence[Network], goal: Goal, device: str) -> list[Tried]:
    tried: dict[int, Tried] = {}
    for members in batches(networks):
        some = [networks[index] for index in members]
        c = link_coefficients(some, torch.float32, device, sampling=_SAMPLING)
        covers = coverage(some, c)
        for rows, part in covered_parts(covers, c):
            results = _allocated(model, part, goal) if part.num_ues else ([-math.inf], [0], [0], [0], [0])
            for row, score, *values in zip(rows, *results, strict=True):
                network = some[row]
                cover = covers[row]
                sinr, data, sensing = map(np.zeros, (network.num_ues, network.serves.shape, network.listens.shape))
                terms = np.zeros(network.num_targets)
                sinr[cover.served], data[cover.served], sensing[cover.lit], terms[cover.lit] = values
                tried[members[row]] = Tried(network, score + HOLE * cover.holes, sinr, (data, sensing), terms)
    return [tried[index] for index in range(len(networks))]


@dataclass(frozen=True)
class DetectionAim:
    """The wish that each target be detected with some probability, as a term of the score."""

    probability: float
    settings: Detection
    seed: int
    device: str
    tested: np.ndarray | None = None
    """In a tile, its own targets."""

    def term(self, network: Network, chances: np.ndarray) -> np.ndarray:
        """For each target; zero once it is safely there."""
        aim = self.probability + min(_MARGIN, (1 - self.probability) / 2)
        weight = _DETECTION_WEIGHT / max(1, network.num_targets / _TARGETS_AT_FULL_WEIGHT)
        return weight * np.log(np.minimum(chances.clip(self.settings.false_alarm) / aim, 1))

    def forecast(self, tried: Tried) -> np.ndarray:
        """Zero if these roles leave the detector too few samples."""
        if is_by_closed_form(tried.network, self.settings):
            return expected_chances(tried.network, tried.powers, self.settings, self.seed, self.device, self.tested)
        if lack_of_samples(tried.network, self.settings):
            return np.zeros(tried.network.num_targets)
        return forecast(tried.network, tried.powers, self.settings, self.seed, self.device, self.tested, _STREAM)

    def survey(self, tried: Tried, listeners: np.ndarray) -> dict[tuple[int, int], np.ndarray]:
        """The `weights` of each target at each AP that listens or might, with all else as it is now."""
        network = tried.network
        table = dict[tuple[int, int], np.ndarray]()
        wanted = network.listens.copy()
        np.put_along_axis(wanted, listeners, True, axis=1)
        settings, _ = possible(network, self.settings)
        found = scenes(network, settings, self.tested)
        rest = DistantSources.of(network, tried.powers, settings, found)
        for index, scene in enumerate(found):
            receivers = np.flatnonzero(wanted[scene.tested].any(axis=0))
            wider = replace(scene, receivers=receivers)
            trials = Trials(network, tried.powers, wider, settings, self.device, rest, DRAWS[settings.detector])
            pairs = wanted[scene.tested][:, receivers]
            table |= weights(trials, pairs, _SURVEY_DRAWS, generator(self.seed, "test", _STREAM, index))
        return table

    def chances_from(
        self, survey: dict[tuple[int, int], np.ndarray], choices: list[tuple[int, tuple[int, ...]]]
    ) -> np.ndarray:
        """The chance of each (target, listeners)."""
        tests = [[survey[target, ap] for ap in aps] for target, aps in choices]
        return tails.chances(tests, self.settings)[:, 0]
