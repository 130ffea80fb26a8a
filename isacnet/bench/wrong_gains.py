"""Networks whose gains are wrong in several ways, and a controller that runs on them."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from isacnet.config import Scenario, validated
from isacnet.physics.network import Network
from isacnet.policies.controller.controller import Controller
from isacnet.scenario.association import assign_pilots, strongest
from isacnet.scenario.build import build_network
from isacnet.scenario.deployment import Deployment, Sites
from isacnet.scenario.distances import apart_m
from isacnet.scenario.geometry import Split, generator
from isacnet.scenario.propagation import nlos_loss_db
from isacnet.scoring.allocation import Allocation
from isacnet.scoring.metrics import Scorer

_STREAM = 320
# How far a UE moves until its shadowing has fallen to a correlation of 1/e.
SHADOWING_DISTANCE_M = 13.0


def with_errors(seed: int, gain_error_db: float, split: Split = "test", **changes: Any) -> Network:
    """A drop whose gains each have an error of their own."""
    return build_network(validated(Scenario, changes | {"gain_error_db": gain_error_db}), seed, split)


def _believing(true: Network, gain: np.ndarray, gain_error_db: float) -> Network:
    """The true network with a belief in other gains, and the roles that follow from those."""
    transmits = true.listens.sum(axis=0) == 0
    roles = {
        "serves": strongest(gain, transmits, Scenario().aps_per_ue),
        "pilot_index": assign_pilots(gain, transmits, true.pilot_length),
    }
    return replace(true, gain_error_db=gain_error_db, believed_gain_ratio=gain / true.ue_gain(), **roles)  # type: ignore[arg-type]


def with_common_errors(seed: int, gain_error_db: float) -> Network:
    """Each UE has one error at all its APs, as from a hand over its antenna."""
    true = with_errors(seed, 0)
    error_db = gain_error_db * generator(seed, "test", _STREAM, 0).standard_normal((true.num_ues, 1))
    return _believing(true, true.ue_gain() * 10 ** (error_db / 10), gain_error_db)


def with_stale_gains(seed: int, moved_m: float) -> Network:
    """Each UE has moved since its gains were measured. Policies are told the error that its new shadowing makes."""
    before = with_errors(seed, 0)
    assert before.ue_position_m is not None and before.ap_position_m is not None
    assert before.target_position_m is not None
    rng = generator(seed, "test", _STREAM, 1)
    heading = rng.uniform(0, 2 * np.pi, before.num_ues)
    ue_m = before.ue_position_m + moved_m * np.column_stack([np.cos(heading), np.sin(heading), 0 * heading])
    sites = Deployment(Sites(before.ap_position_m), Sites(ue_m), Sites(before.target_position_m))
    # The same seed gives the same shadowing, of which a part is then drawn anew.
    moved = build_network(Scenario(), seed, known=sites)
    unshadowed = build_network(Scenario(nlos_shadowing_db=0), seed, known=sites).ue_gain()
    deviation_db = Scenario().nlos_shadowing_db
    kept = np.exp(-moved_m / SHADOWING_DISTANCE_M)
    fresh_db = deviation_db * np.sqrt(1 - kept**2) * rng.standard_normal(unshadowed.shape)
    true = moved.with_gains(unshadowed * (moved.ue_gain() / unshadowed) ** kept * 10 ** (fresh_db / 10))
    return _believing(true, before.ue_gain(), deviation_db * np.sqrt(2 * (1 - kept)))


def walking(start: Network, seed: int, split: Split, step_m: float, steps: int) -> Iterator[Network]:
    """The true network after each step of UEs that walk straight on, through new shadowing. The roles stay."""
    ue_m, ap_m = np.asarray(start.ue_position_m), np.asarray(start.ap_position_m)
    rng = generator(seed, split, _STREAM, 3)
    heading = rng.uniform(0, 2 * np.pi, start.num_ues)
    stride_m = step_m * np.column_stack([np.cos(heading), np.sin(heading), 0 * heading])
    radio = Scenario()

    def loss_db(step: int) -> np.ndarray:
        at_m = ue_m + step * stride_m
        return nlos_loss_db(apart_m(at_m[:, None], ap_m, None).clip(radio.min_distance_m), radio)

    shadowing_db = 10 * np.log10(start.ue_gain()) + loss_db(0)
    kept = np.exp(-step_m / SHADOWING_DISTANCE_M)
    for step in range(1, steps + 1):
        fresh_db = radio.nlos_shadowing_db * rng.standard_normal(shadowing_db.shape)
        shadowing_db = kept * shadowing_db + np.sqrt(1 - kept**2) * fresh_db
        yield start.with_gains(10 ** ((shadowing_db - loss_db(step)) / 10))


def exactly_known(network: Network) -> Network:
    """The true gains under the same roles, known to the policy."""
    return replace(network, check=False, gain_error_db=None, believed_gain_ratio=None)


def closed_loop(controller: Controller, scorer: Scorer, report_error_db: float, seed: int) -> Iterator[Allocation]:
    """The controller's powers after 0, 1, 2, … reports, each of whose values has an error of its own."""
    rng = generator(seed, "test", _STREAM, 2)
    allocation = controller.step()
    while True:
        yield allocation
        metrics = scorer.metrics(allocation.data_power_w, allocation.sensing_power_w)
        error = 10 ** (report_error_db * rng.standard_normal((2, len(metrics.sinr))) / 10)
        allocation = controller.step(metrics.sinr * error[0], metrics.disturbance_w * error[1])
