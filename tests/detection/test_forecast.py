import numpy as np
import pytest
from scipy import stats

import isacnet
from isacnet.config import Detection
from isacnet.detection.tails import chances
from tests.helpers import drop, without_positions


@pytest.mark.parametrize(
    ("detector", "most"), [("glrt-local", 0.05), ("glrt-nulling", 0.05), ("glrt", 0.08), ("glrt-noise-only", 0.08)]
)
def test_the_forecast_is_close_to_the_trials(detector, most):
    errors, truths = [], []
    for seed, policy in enumerate(["gnn", "fpc", "gnn"]):
        network = drop(seed, num_aps=10, num_ues=8, num_targets=3, receivers_per_target=1 + seed // 2)
        allocation, settings = isacnet.allocate(network, policy), {"clutter_factor": 1e-6} if "only" in detector else {}
        truths += list(
            truth := isacnet.detect(network, allocation, detector, trials=600, **settings).calibrated_detection_rate
        )
        errors += list(isacnet.forecast_detection(network, allocation, detector, **settings) - truth)
    assert np.ptp(truths) > 0.4
    assert np.abs(errors).mean() < most


@pytest.mark.parametrize("rank", [1, 5, 200])
@pytest.mark.parametrize("false_alarm", [0.3, 0.01, 1e-6])
def test_equal_weights_give_the_gamma_law(rank, false_alarm):
    gains = 1 + np.array([0, 1, 3, 10, 100]) / rank**0.5
    expected = stats.gamma.sf(stats.gamma.isf(false_alarm, rank) / gains[1:], rank)
    found = chances([[np.outer(gains, np.ones(rank))[None]]], Detection(false_alarm=false_alarm))[0]
    np.testing.assert_allclose(found, expected, atol=0.008)


@pytest.mark.parametrize("seed", range(5))
def test_unequal_weights_give_the_tails_of_a_simulation(seed):
    rng = np.random.default_rng(seed)
    absent = 1 + rng.lognormal(-2, 2, (3, 8))
    weights = np.stack([absent, absent + rng.lognormal(1 + seed / 2, 2, (3, 8))], 1)
    without, present = np.moveaxis(weights @ rng.exponential(size=(8, 200_000)), 1, 0)
    truth = np.mean(present > np.quantile(without, 0.99))
    assert 1 - chances([np.split(weights, 2, axis=2)], Detection())[0, 0] == pytest.approx(1 - truth, rel=0.1, abs=1e-4)


def test_it_says_what_it_leaves_out():
    network = drop()
    allocation = isacnet.allocate(network, "fpc")
    with pytest.warns(isacnet.IsacnetWarning, match="leaves out clutter"):
        bare = isacnet.forecast_detection(without_positions(network), allocation, "glrt-nulling", rcs_dbsm=0)
    assert bare.mean() > isacnet.forecast_detection(network, allocation, "glrt-nulling", rcs_dbsm=0).mean()
    large = drop(num_aps=100, num_ues=100, num_targets=10)
    with pytest.raises(isacnet.InputError, match=r"too few samples.*glrt-local"):
        isacnet.forecast_detection(large, isacnet.allocate(large, "fpc"), "glrt-nulling")


def test_no_targets_and_no_power():
    empty = drop(num_targets=0)
    assert isacnet.forecast_detection(empty, isacnet.allocate(empty)).shape == (0,)
    assert isacnet.forecast_detection(drop(), (np.zeros((16, 16)), np.zeros((4, 16)))).tolist() == [0] * 4


@pytest.mark.parametrize("false_alarm", [1e-2, 1e-6])
def test_one_beam_and_one_listener_give_swerlings_closed_form(false_alarm):
    scenario = {"pointing_error_rad": 0, "target_line_of_sight": "always", "transmitters_per_target": 1}
    config = isacnet.load_config("operator", {"scenario": scenario, "detection.clutter_factor": 0})
    network = isacnet.deploy([[0, 0], [300, 0]], [[290, 5]], [[100, 0, 50]], config=config)
    # 2,500 blocks of 50 samples, and the gains of both arrays.
    snr_per_w = 2500 * 50 * 4**2 * network.target_gain.prod() * 4 * np.pi * (3.5 / 0.3) ** 2 * 10**-1.281
    for snr in (10, 100, 1000):
        powers = np.zeros((1, 2)), network.illuminates * snr * network.noise_w / snr_per_w
        found = [
            isacnet.forecast_detection(network, powers, None, false_alarm, seed=s, config=config) for s in range(8)
        ]
        assert np.mean(found) == pytest.approx(false_alarm ** (1 / (1 + snr)), abs=0.015)
