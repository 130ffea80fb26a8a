import numpy as np
import pytest
import torch

import isacnet
from isacnet.detection.targets import Targets
from isacnet.detection.waveforms import Waveforms
from isacnet.scoring.metrics import Scorer
from isacnet.support import sizes
from tests.helpers import NEW_GOALS, complex_normal, drop, reference, score, small_drop


def test_rates_match_the_textbook():
    network, stored = reference("textbook")
    network = isacnet.Network(**network.arrays(), precoder="local-mmse")
    rate = isacnet.evaluate(network, stored["data_power_w"]).rate_bps
    np.testing.assert_allclose(rate / network.bandwidth_hz, stored["expected_se_local_mmse"], rtol=0.02)


@pytest.mark.parametrize("antennas", [2, 5])
def test_the_coefficients_and_the_waveforms_match_a_simulation_of_the_signals(antennas):
    n, rng, trials = small_drop(num_antennas=antennas), np.random.default_rng(0), 60_000
    allocation, energy, eye = isacnet.allocate(n, "fpc"), n.pilot_length * n.pilot_power_w, np.eye(antennas)
    values, vectors = np.linalg.eigh(n.ue_covariance)
    h = np.einsum(
        "kmij,tkmj->tkmi", vectors * np.sqrt(values.clip(0))[..., None, :], complex_normal(rng, trials, 4, 5, antennas)
    )
    noise = np.sqrt(n.noise_w) * complex_normal(rng, trials, 3, 5, antennas)
    estimates, errors, beams = np.zeros_like(h), np.zeros_like(n.ue_covariance), np.zeros_like(h)
    for k, pilot in enumerate(n.pilot_index):
        shared = n.pilot_index == pilot
        estimator = n.ue_covariance[k] @ np.linalg.inv(energy * n.ue_covariance[shared].sum(0) + n.noise_w * eye)
        heard = energy * h[:, shared].sum(1) + np.sqrt(energy) * noise[:, pilot]
        estimates[:, k] = np.einsum("mij,tmj->tmi", estimator, heard)
        errors[k] = n.ue_covariance[k] - energy * estimator @ n.ue_covariance[k]
    for k, m in np.argwhere(n.serves):
        own = estimates[:, n.serves[:, m], m]
        matrix = own.mT @ own.conj() + errors[n.serves[:, m], m].sum(0) + n.noise_w / n.pilot_power_w * eye
        w = np.linalg.solve(matrix, estimates[:, k, m, :, None])[..., 0]
        beams[:, k, m] = w * np.sqrt(allocation.data_power_w[k, m] / (abs(w) ** 2).sum(1).mean())

    probes = n.target_steering * np.sqrt(allocation.sensing_power_w / antennas)[..., None]
    gains = np.einsum("tkmi,tjmi->tkj", h.conj(), beams)
    useful = abs(gains.mean(0).diagonal()) ** 2
    received = (abs(gains) ** 2).sum(2).mean(0) + (abs(np.einsum("tkmi,lmi->tklm", h.conj(), probes)) ** 2).sum(
        (2, 3)
    ).mean(0)
    sinr = Scorer(n, (32768, 0)).metrics(allocation.data_power_w, allocation.sensing_power_w).sinr
    np.testing.assert_allclose(sinr, useful / (received - useful + n.noise_w), rtol=0.04)

    aps = np.flatnonzero(n.serves.any(axis=0))
    drawn = Waveforms(n, aps, allocation.data_power_w, allocation.sensing_power_w)
    drawn = drawn.beams(Targets(n, np.arange(2), 20_000, rng), 20_000, rng)[:, : n.serves.sum()]
    simulated = beams[:, n.serves] / np.sqrt(allocation.data_power_w[n.serves])[:, None]
    covariances = (np.einsum("tei,tej->eij", w, w.conj()) / len(w) for w in (drawn, simulated))
    np.testing.assert_allclose(*covariances, atol=0.05)


def test_batches_and_chunks_change_nothing(monkeypatch):
    networks = [small_drop(), small_drop(precoder="mr"), small_drop(4)]
    together = isacnet.link_coefficients(networks)
    monkeypatch.setattr(sizes, "PIECE", 3000)
    monkeypatch.setattr(sizes, "HELD_STATISTICS", 375)
    for index, network in enumerate(networks):
        torch.testing.assert_close(isacnet.link_coefficients(network).gain[0], together.gain[index])
    assert not torch.allclose(together.gain[0], together.gain[1])


@pytest.mark.parametrize("goal", ["max-min", *NEW_GOALS])
def test_gnn_serves_every_goal(goal):
    network = drop(1, precoder="local-mmse", pilot_power_w=0.1)
    scorer, best = Scorer(network), isacnet.allocate(network, "optimal", goal=goal)
    assert scorer.worth(best.goal, isacnet.allocate(network, goal=goal)) > 0.97 * scorer.worth(best.goal, best)


def test_the_detector_keeps_its_law_and_the_forecast_follows():
    network = small_drop()
    allocation = isacnet.allocate(network, goal="balanced")
    assert score(network, allocation).sinr.min() > 0
    seen = isacnet.detect(network, allocation, "glrt-nulling", 0.1, 2000, rcs_dbsm=0)
    np.testing.assert_allclose(seen.false_alarm_rate, 0.1, atol=0.025)
    chances = isacnet.forecast_detection(network, allocation, "glrt-nulling", 0.1, rcs_dbsm=0)
    np.testing.assert_allclose(chances, seen.calibrated_detection_rate, atol=0.08)
