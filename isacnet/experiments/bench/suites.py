"""The families of test networks, and their optima."""

import hashlib
import json
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from isacnet.config import Scenario, validated
from isacnet.errors import InputError
from isacnet.experiments.bench.foreign import with_foreign_channels
from isacnet.files.deployment import Sources, read_deployment
from isacnet.parallel import Workers
from isacnet.physics.coefficients import link_coefficients
from isacnet.physics.formulas import meets_floor
from isacnet.physics.metrics import evaluate
from isacnet.physics.network import Allocation, Network
from isacnet.policies.floor import plan_floor
from isacnet.policies.registry import allocate
from isacnet.scenario.build import Deployment, build_network
from isacnet.storage import read_manifest, write_json

_SITE_RADIUS_M = 400


def scaled(num_aps: int) -> dict[str, int]:
    """The paper's proportions at another size."""
    return {"num_aps": num_aps, "num_ues": num_aps, "num_targets": num_aps // 4}


@dataclass(frozen=True)
class Suite:
    name: str
    changes: dict[str, Any] = field(default_factory=dict)
    sir_floor_db: float | None = -5.0
    drops: int = 100
    foreign: bool = False
    deployment: Deployment | None = None

    def network(self, seed: int) -> Network:
        network = build_network(validated(Scenario, self.changes), seed, known=self.deployment)
        return with_foreign_channels(network, seed) if self.foreign else network

    def fingerprint(self) -> str:
        """Changes whenever the networks do, so that a stored optimum is never used for other ones."""
        arrays = self.network(0).arrays()
        first = [np.asarray(value[:1] if np.shape(value) else value).tobytes() for _, value in sorted(arrays.items())]
        return hashlib.sha256(json.dumps([self.changes, self.sir_floor_db]).encode() + b"".join(first)).hexdigest()[:16]


PAPER = Suite("Paper", drops=500)
SUITES = (
    PAPER,
    *(Suite(f"Pilot power {mw} mW", {"pilot_power_w": mw / 1000}) for mw in (1, 10, 100)),
    Suite("No floor", sir_floor_db=None),
    *(Suite(f"Floor {floor} dB", sir_floor_db=floor, drops=drops) for floor, drops in ((-10, 100), (0, 150), (3, 250))),
    *(Suite(f"{count} pilots", {"pilot_length": count}) for count in (4, 16)),
    *(Suite(f"K = {count}", {"num_ues": count}) for count in (4, 32)),
    *(Suite(f"N = {count}", {"num_antennas": count}) for count in (1, 2, 8)),
    *(Suite(f"L = {count}", {"num_targets": count}) for count in (0, 1, 2, 8)),
    Suite("Detection phase", {"phase": "detection"}),
    Suite("Foreign covariances", foreign=True),
    Suite("64 APs", scaled(64)),
    Suite("256 APs, floor -10 dB", scaled(256), -10.0, drops=20),
)


def site_suite(text: str) -> Suite:
    """From FILE@LAT,LON: the APs around that point, with 32 UEs within 60 m of them."""
    path, _, centre = text.rpartition("@")
    try:
        latitude, longitude = map(float, centre.split(","))
    except ValueError:
        raise InputError(f"--sites takes FILE@LAT,LON, not '{text}'") from None
    deployment = read_deployment(Sources(aps=Path(path), near=(latitude, longitude), radius_m=_SITE_RADIUS_M))
    return Suite(Path(path).name, {"num_ues": 32, "ue_cluster_radius_m": 60}, drops=50, deployment=deployment)


def min_rate_bps(network: Network, allocation: Allocation, sir_floor_db: float | None) -> float:
    """Zero if the floor is missed."""
    metrics = evaluate(network, allocation.data_power_w, allocation.sensing_power_w)
    return float(metrics.rate_bps.min()) * meets_floor(metrics.effective_sir.min(initial=np.inf), sir_floor_db)


def _optimum(task: tuple[Suite, int]) -> dict[str, Any] | None:
    suite, seed = task
    network = suite.network(seed)
    if plan_floor(link_coefficients(network), suite.sir_floor_db).unreachable:
        return None
    allocation = allocate(network, "optimal", suite.sir_floor_db)
    return {"min_rate_bps": min_rate_bps(network, allocation, suite.sir_floor_db), "gap": allocation.gap}


def optima(suites: Sequence[Suite], workers: Workers, store: Path | None) -> list[dict[int, dict[str, Any]]]:
    """For each suite, the optimum of each seed whose floor is reachable. `store` keeps them for the next run."""
    known: dict[str, Any] = read_manifest(store, 1) if store and store.exists() else {"format_version": 1}
    keys = [[f"{mark}/{seed}" for seed in range(suite.drops)] for suite in suites for mark in [suite.fingerprint()]]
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
