"""The families of test networks, and their optima."""

import hashlib
import json
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from isacnet.bench.foreign import with_foreign_channels
from isacnet.config import Scenario, load_config, validated
from isacnet.config.goals import WANTED_RATE_BPS
from isacnet.goals.given import ECHO_SETTINGS
from isacnet.goals.goal import MAX_MIN, Goal
from isacnet.models.resolve import resolve
from isacnet.physics.network import Network
from isacnet.policies.floor import floor_in_reach
from isacnet.policies.registry import allocate
from isacnet.readers.deployment import read_deployment
from isacnet.readers.sources import Sources
from isacnet.roles.choose import choose_roles
from isacnet.scenario.build import build_network
from isacnet.scenario.deployment import Deployment
from isacnet.scenario.geometry import generator
from isacnet.scoring.metrics import Scorer
from isacnet.support.errors import InputError
from isacnet.support.parallel import Workers
from isacnet.support.storage import read_manifest, write_json
from isacnet.support.warning import gathered

_SITE_RADIUS_M = 400
_STREAM = 310


def scaled(num_aps: int) -> dict[str, int]:
    """The paper's proportions at another size."""
    return {"num_aps": num_aps, "num_ues": num_aps, "num_targets": num_aps // 4}


@dataclass(frozen=True)
class Suite:
    name: str
    changes: dict[str, Any] = field(default_factory=dict)
    goal: Goal = MAX_MIN
    drops: int = 100
    other_drops: int = 40
    """For goals other than max-min, whose optima take longer."""
    floor_is_the_point: bool = False
    """The floor stays under any goal."""
    under_ceiling_db: float | None = None
    """Each drop's floor lies this far under its ceiling."""
    foreign: bool = False
    chosen_roles: bool = False
    own_demands: bool = False
    """Each UE draws its wanted rate and its priority, which only `service` heeds."""
    deployment: Deployment | None = None
    echo: dict[str, Any] = field(default_factory=dict)
    """The target and the dwell, under any goal."""
    terms: dict[str, Any] = field(default_factory=dict)
    """Of `service`."""

    def for_goal(self, goal: Goal) -> "Suite":
        """Max-min at its own floor is what the suites are written for."""
        if goal == MAX_MIN:
            return self
        drops = self.drops if goal.is_max_min else self.other_drops
        name = self.name if self.floor_is_the_point else self.name.partition(", floor")[0]
        goal = goal.changed(**self.echo | (self.terms if goal.is_local else {}))
        goal = goal.with_floor(self.goal.sir_floor_db) if self.floor_is_the_point else goal
        return replace(self, name=name, goal=goal, drops=drops)

    def network(self, seed: int) -> Network:
        network = build_network(validated(Scenario, self.changes), seed, known=self.deployment)
        network = with_foreign_channels(network, seed) if self.foreign else network
        if self.own_demands:
            wanted, priority = 10 ** generator(seed, "test", _STREAM).uniform(-0.7, 0.7, (2, network.num_ues))
            network = replace(network, ue_wanted_rate_bps=wanted * WANTED_RATE_BPS, ue_priority=priority)
        return choose_roles(network, self.goal) if self.chosen_roles else network

    def fingerprint(self, model: str) -> str:
        """Changes whenever the networks do, so that a stored optimum is never used for other ones."""
        arrays = replace(self, chosen_roles=False).network(0).arrays()
        first = [np.asarray(value[:1] if np.shape(value) else value).tobytes() for _, value in sorted(arrays.items())]
        settings = [self.changes, self.goal.record(), self.under_ceiling_db, self.chosen_roles and model]
        return hashlib.sha256(json.dumps(settings).encode() + b"".join(first)).hexdigest()[:16]


def _floored(name: str, floor_db: float | None, **more: Any) -> Suite:
    return Suite(name, goal=Goal(sir_floor_db=floor_db), floor_is_the_point=True, **more)


PAPER = Suite("Paper", drops=1000, other_drops=200)
LOCAL_MMSE = Suite("Local MMSE, pilots of 100 mW", {"precoder": "local-mmse", "pilot_power_w": 0.1}, drops=200)


def _of_config(name: str) -> Suite:
    config = load_config(name)
    echo = Goal.of(config).given(*ECHO_SETTINGS)
    return Suite(name.title(), config.scenario.unusual(), echo=echo, terms=config.goal.terms)


SUITES = (
    PAPER,
    *(Suite(f"Pilot power {mw} mW", {"pilot_power_w": mw / 1000}) for mw in (1, 10, 100)),
    _floored("No floor", None),
    *(
        _floored(f"Floor {floor} dB", floor, drops=drops, other_drops=drops // 3)
        for floor, drops in ((-10, 100), (0, 150), (3, 250))
    ),
    _floored("0.1 dB under the ceiling", 0, under_ceiling_db=0.1),
    *(Suite(f"{count} pilots", {"pilot_length": count}) for count in (4, 16)),
    *(Suite(f"K = {count}", {"num_ues": count}) for count in (4, 32)),
    *(Suite(f"N = {count}", {"num_antennas": count}) for count in (1, 2, 8)),
    *(Suite(f"L = {count}", {"num_targets": count}) for count in (0, 1, 2, 8)),
    Suite("Detection phase", {"phase": "detection", "sensing_aps": "cell"}),
    Suite("Detection phase, APs of the region's centre", {"phase": "detection"}),
    Suite("Foreign covariances", foreign=True),
    Suite("Local MMSE", {"precoder": "local-mmse"}, other_drops=20),
    LOCAL_MMSE,
    Suite("Chosen roles", chosen_roles=True, other_drops=20),
    _of_config("urban"),
    _of_config("operator"),
    Suite("64 APs", scaled(64), other_drops=20),
    Suite("256 APs, floor -10 dB", scaled(256), Goal(sir_floor_db=-10), drops=20, other_drops=3),
)
DEMANDS = Suite("Wanted rates and priorities of each UE's own", own_demands=True, other_drops=100)


def site_suite(text: str) -> Suite:
    """From FILE@LAT,LON: the APs around that point, with 32 UEs within 60 m of them."""
    path, _, centre = text.rpartition("@")
    try:
        latitude, longitude = map(float, centre.split(","))
    except ValueError:
        raise InputError(f"--sites takes FILE@LAT,LON, not '{text}'") from None
    with gathered():
        deployment = read_deployment(Sources(aps=path, near=(latitude, longitude), radius_m=_SITE_RADIUS_M))
    return Suite(
        Path(path).name, {"num_ues": 32, "ue_cluster_radius_m": 60}, drops=50, other_drops=20, deployment=deployment
    )


def _optimum(task: tuple[Suite, int]) -> dict[str, Any] | None:
    suite, seed = task
    scorer = Scorer(suite.network(seed))
    reach = floor_in_reach(scorer.covered, suite.goal.sir_floor_db)
    goal = (
        suite.goal
        if suite.under_ceiling_db is None
        else suite.goal.with_floor(reach.ceiling_db - suite.under_ceiling_db)
    )
    if reach.unreachable and suite.under_ceiling_db is None:
        return None
    with gathered():
        allocation = allocate(scorer.network, "optimal", goal=goal)
    return {"worth": scorer.worth(goal, allocation), "gap": allocation.gap, "sir_floor_db": goal.sir_floor_db}


def optima(suites: Sequence[Suite], workers: Workers, store: Path | None) -> list[dict[int, dict[str, Any]]]:
    """For each suite, the optimum of each seed whose floor is reachable. `store` keeps them for the next run."""
    known: dict[str, Any] = read_manifest(store, 1) if store and store.exists() else {"format_version": 1}
    keys = [
        [f"{mark}/{seed}" for seed in range(suite.drops)]
        for suite in suites
        for mark in [suite.fingerprint(resolve(suite.goal).sha256)]
    ]
    todo = {
        key: (suite, seed)
        for suite, own in zip(suites, keys, strict=True)
        for seed, key in enumerate(own)
        if key not in known
    }
    missing = list(todo)
    try:
        for index, optimum in workers.as_done(_optimum, list(todo.values()), "Solving"):
            known[missing[index]] = optimum
    finally:
        if store and todo:
            write_json(store, known)
    return [{seed: known[key] for seed, key in enumerate(own) if known[key]} for own in keys]
