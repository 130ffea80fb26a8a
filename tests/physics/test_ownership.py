"""A network's arrays are its own, valid, and the same for every part of isacnet."""

import copy
import pickle
from dataclasses import replace

import numpy as np
import pytest

import isacnet
from tests.helpers import drop, score


def lines_of_sight():
    rng = np.random.default_rng(1)
    response = np.exp(1j * np.pi * np.arange(8) * np.sin(rng.uniform(-1, 1, (6, 4, 1))))
    return 10 ** (-5 - 4 * rng.random((6, 4, 1, 1))) * response[..., None] * response.conj()[..., None, :]


def test_strong_covariances_in_single_precision_give_the_answer_of_double():
    exact = lines_of_sight()
    true, rounded = (isacnet.from_channels(own, 1.0, 8e-14, pilot_power_w=0.1) for own in (exact, exact.astype("c8")))
    best, found = (score(true, isacnet.allocate(own)).sinr.min() for own in (true, rounded))
    assert found == pytest.approx(best, rel=0.01)
    np.testing.assert_array_equal(true.ue_covariance, exact)


def test_later_edits_do_not_reach_a_network():
    covariance, budget_w = lines_of_sight(), np.ones(4)
    network = isacnet.from_channels(covariance, budget_w, 8e-14)
    budget_w[:] = 10
    covariance[:] = np.nan
    network.arrays()["ap_power_w"][:] = 5
    assert network.ap_power_w.tolist() == [1] * 4
    assert np.isfinite(network.ue_covariance).all()
    for own in (network, drop(), copy.deepcopy(network), pickle.loads(pickle.dumps(network))):
        with pytest.raises(ValueError, match="read-only"):
            own.ap_power_w[0] = -1


@pytest.mark.parametrize("policy", ["gnn", "fpc"])
def test_a_sinr_that_is_not_finite_is_never_ok(policy):
    network = drop()
    broken = replace(network, check=False, beam_covariance=network.beam_covariance * np.nan)
    with pytest.raises(isacnet.InputError, match="not finite"):
        isacnet.allocate(broken, policy, goal="service")


def test_detect_sends_the_beams_that_evaluate_scores():
    network = drop()
    towards = network.target_steering
    away = np.random.default_rng(0).standard_normal(towards.shape) + 0j
    away -= towards * (towards.conj() * away).mean(-1, keepdims=True)
    away /= np.linalg.norm(away, axis=-1, keepdims=True)
    blind = replace(network, beam_covariance=away[..., None] * away.conj()[..., None, :])
    powers = np.zeros(network.serves.shape), 0.4 * network.illuminates * (np.arange(4) == 0)[:, None]
    steered, nulled = (isacnet.detect(own, powers, "glrt-local", trials=200) for own in (network, blind))
    assert steered.detection_rate[0] > 0.5
    assert nulled.detection_rate[0] == nulled.false_alarm_rate[0] < 0.05
