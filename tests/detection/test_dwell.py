from dataclasses import replace

import numpy as np
import pytest
import torch
from scipy import stats

import isacnet
from isacnet.config import Detection
from isacnet.detection.forecast import forecast_and_dwell
from tests.detection.test_glrt import assert_nominal, small, trials_of
from tests.helpers import drop, reference

BLOCK_S = 50 / 20e6
DETECTORS = ["glrt", "glrt-noise-only", "glrt-nulling", "glrt-local"]


def plain_statistics(network, allocation, detector, blocks, count, **settings):
    """Target 0's statistics [2, count], without it and with it, from every block's own signals and dense algebra."""
    engine, rcs = trials_of(network, allocation, detector=detector, **settings), 10 ** (settings["rcs_dbsm"] / 10)
    total, draws = np.zeros((2, count)), count * blocks
    for receiver, seen in zip(
        engine.scene.receivers, engine.observations(draws, np.random.default_rng(5)), strict=True
    ):
        if not network.listens[0, receiver]:
            continue
        each = np.einsum("bltm,ln->lbtnm", seen.in_time.numpy(), seen.in_space[0].numpy())
        own, other = each.reshape(2, draws, -1, each.shape[-1])
        reflection, psi = rcs**0.5 * seen.reflection.numpy()[..., None], seen.covariance.matrix.numpy()
        absent = seen.disturbance.numpy()[..., None] + other @ reflection[:, 1]
        present = absent + own @ reflection[::blocks, 0].repeat(blocks, 0)
        if detector == "glrt-local":
            glints = other @ seen.correlation[0, 1].numpy()
            psi = psi + rcs * glints @ glints.conj().mT
        weight = np.eye(psi.shape[1]) if detector == "glrt-noise-only" else np.linalg.inv(psi)
        if detector == "glrt-nulling":
            seen_as = weight @ other
            weight = weight - seen_as @ np.linalg.pinv(other.conj().mT @ seen_as, hermitian=True) @ seen_as.conj().mT
        summed = own.conj().mT @ weight @ np.concatenate([absent, present, own], 2)
        z, gram = np.split(summed.reshape(count, blocks, *summed.shape[1:]).sum(1), [2], axis=2)
        total += (z.conj() * np.linalg.solve(gram, z)).sum(1).real.T
    return total


@pytest.mark.parametrize("detector", DETECTORS)
@pytest.mark.parametrize(("blocks", "count"), [(5, 2000), (40, 1000)])
def test_a_dwell_agrees_with_a_plain_simulation_of_all_its_blocks(detector, blocks, count):
    network, allocation = small(num_aps=7, num_targets=2, num_antennas=2, receivers_per_target=2, pointing_error_rad=0)
    settings = {
        "samples": 6,
        "rcs_dbsm": {"glrt-noise-only": 16, "glrt-nulling": 8}.get(detector, 3) - 10 * np.log10(blocks),
    }
    absent, present = plain_statistics(network, allocation, detector, blocks, count, **settings)
    truth, settings["dwell_s"] = np.mean(present > np.quantile(absent, 0.9)), blocks * BLOCK_S
    assert 0.25 < truth < 0.9
    seen = isacnet.detect(network, allocation, detector, 0.1, 3000, **settings)
    assert seen.calibrated_detection_rate[0] == pytest.approx(truth, abs=0.05)
    assert isacnet.forecast_detection(network, allocation, detector, 0.1, **settings)[0] == pytest.approx(
        truth, abs=0.08
    )


@pytest.mark.parametrize(
    ("blocks", "rcs_dbsm", "expected"),
    [(1, -20, [0.14, 0.03, 0.05, 0.42]), (30, -34, [0.18, 0.03, 0.06, 0.50]), (400, -44, [0.26, 0.04, 0.09, 0.63])],
)
def test_the_values_of_an_independent_implementation(blocks, rcs_dbsm, expected):
    network, stored = reference("paper-1")
    powers, plain = (stored["data_power_w"], stored["sensing_power_w"]), {"clutter_factor": 0, "rcs_correlation_deg": 0}
    for call in (isacnet.forecast_detection, lambda *given, **more: isacnet.detect(*given, **more).detection_rate):
        found = call(network, powers, "glrt-nulling", rcs_dbsm=rcs_dbsm, dwell_s=blocks * BLOCK_S, **plain)
        np.testing.assert_allclose(found, expected, atol=0.04)


@pytest.mark.parametrize("detector", ["glrt-nulling", "glrt-local"])
@pytest.mark.parametrize("scenario", [{"num_aps": 14, "num_targets": 3}, {"phase": "detection", "num_regions": 2}])
def test_a_dwell_keeps_the_false_alarm_rate(detector, scenario):
    seen = isacnet.detect(*small(**scenario), detector, 0.05, 800, dwell_s=4 * BLOCK_S, samples=10, rcs_dbsm=20)
    assert_nominal(seen.false_alarm_rate, 0.05, 800)


def test_a_dwell_of_one_block_or_less_is_the_plain_test():
    pair = small()
    plain, short = (isacnet.detect(*pair, trials=30, dwell_s=dwell_s) for dwell_s in (None, BLOCK_S / 5))
    np.testing.assert_array_equal(short.sicnr, plain.sicnr)


def test_a_longer_dwell_simulates_no_more_and_raises_the_echo_in_step():
    pair = small()
    short, long = (isacnet.detect(*pair, "glrt-nulling", trials=50, dwell_s=dwell_s) for dwell_s in (1e-3, 0.1))
    np.testing.assert_allclose(long.scnr, 100 * short.scnr)
    assert trials_of(*pair, dwell_s=0.1).dwell.simulated == trials_of(*pair, dwell_s=1e-4).dwell.simulated < 40


@pytest.mark.parametrize("dwell_s", [None, 2e-3])
def test_the_needed_dwell_gives_95_per_cent_in_the_trials(dwell_s):
    network, allocation = small(num_aps=8, num_targets=2)
    powers = allocation.data_power_w, allocation.sensing_power_w
    settings = Detection(detector="glrt-local", rcs_dbsm="small-drone", dwell_s=dwell_s, samples=20)
    for target, needed in enumerate(forecast_and_dwell(network, powers, settings, 0, "cpu")[:, 1]):
        seen = isacnet.detect(network, allocation, **settings.unusual() | {"dwell_s": needed, "trials": 1500})
        assert stats.binomtest(round(1500 * seen.detection_rate[target]), 1500, 0.95).pvalue > 1e-4


@pytest.mark.parametrize("name", ["service", "balanced"])
def test_in_a_goal_a_dwell_counts_as_that_many_more_samples(name):
    networks = [drop(), replace(drop(1), coherence_samples=100)]
    c = isacnet.link_coefficients(networks)
    utility = isacnet.Goal(name, dwell_s=20 * BLOCK_S).utility(c, power_w := c.budget_w / 20)
    expected = [isacnet.Goal(name, samples=50 * blocks).utility(c, power_w)[i] for i, blocks in enumerate((20, 10))]
    torch.testing.assert_close(utility, torch.stack(expected))


def test_targets_have_names():
    assert isacnet.Goal("service", rcs_dbsm="small-drone").rcs_dbsm == -12.81
    assert isacnet.load_config("paper", ["detection.rcs_dbsm=car"]).detection.rcs_dbsm == 11.25
    with pytest.raises(isacnet.InputError, match="did you mean 'small-drone'"):
        isacnet.detect(*small(), rcs_dbsm="small drone")


def test_dwells_beyond_the_model_are_refused_or_warned_of():
    for dwell_s in (0, -1e-3, 11, np.inf, np.nan, True, "long"):
        with pytest.raises(isacnet.InputError, match="dwell_s"):
            isacnet.forecast_detection(*small(), dwell_s=dwell_s)
    with pytest.warns(isacnet.IsacnetWarning, match=r"faster than 7\.5 m/s leaves its range cell"):
        isacnet.forecast_detection(*small(), dwell_s=1)


@pytest.mark.filterwarnings("ignore::isacnet.IsacnetWarning")
def test_roles_are_chosen_for_the_dwell():
    network, drone = drop(1), {"rcs_dbsm": "small-drone", "dwell_s": 3e-4, "detector": "glrt-local"}
    goal = isacnet.Goal("service", rcs_dbsm="small-drone", dwell_s=3e-4)
    given, chosen = (
        isacnet.forecast_detection(own, isacnet.allocate(own, goal=goal), **drone).min()
        for own in (network, isacnet.choose_roles(network, "service", 0.95, **drone))
    )
    assert given < 0.95 < chosen


def test_a_scan_is_forecast_over_the_places_that_its_dwells_visit():
    pair = small(phase="detection", num_regions=2, num_aps=8)
    settings = {"detector": "glrt-local", "rcs_dbsm": -22, "dwell_s": 1e-3, "samples": 10}
    truth = isacnet.detect(*pair, trials=500, **settings).detection_rate
    assert ((truth > 0.2) & (truth < 0.95)).all()
    found = np.mean([isacnet.forecast_detection(*pair, seed=seed, **settings) for seed in range(20)], axis=0)
    np.testing.assert_allclose(found, truth, atol=0.08)
