import numpy as np
import pytest
from scipy import special

import isacnet
from isacnet.config import Detection
from isacnet.detection.detect import sweep_rcs
from isacnet.detection.distant_sources import DistantSources
from isacnet.detection.scene import scenes
from isacnet.detection.trials import Trials
from tests.detection.test_glrt import assert_nominal, small, trials_of
from tests.helpers import drop


def test_the_statistic_is_the_whitened_energy_in_the_brightest_columns():
    network, allocation = small(num_aps=14, num_ues=12, num_targets=3)
    trials = trials_of(network, allocation, detector="glrt-local", samples=10, rcs_dbsm=3)
    fast, rcs = trials.run(1, np.random.default_rng(0)), 10**0.3
    assert len(trials.scene.transmitters) > 8
    for receiver, seen in zip(trials.scene.receivers, trials.observations(1, np.random.default_rng(0)), strict=True):
        each = [np.kron(seen.in_time[0, i].numpy(), seen.in_space[0, i, :, None].numpy()) for i in range(3)]
        y = seen.disturbance[0].numpy() + rcs**0.5 * sum(
            d @ a for d, a in zip(each, seen.reflection[0].numpy(), strict=True)
        )
        for target in np.flatnonzero(network.listens[:, receiver]):
            others = np.hstack([each[i] @ seen.correlation[0, i].numpy() for i in range(3) if i != target])
            root = np.linalg.cholesky(seen.covariance.matrix[0].numpy() + rcs * others @ others.conj().T)
            brightest = each[target][:, np.argsort(-np.linalg.norm(each[target], axis=0))[:8]]
            basis = np.linalg.qr(np.linalg.solve(root, brightest))[0]
            amplitude = np.sqrt([rcs, rcs, 1])
            expected = np.linalg.norm(basis.conj().T @ np.linalg.solve(root, y)) ** 2
            assert amplitude @ fast.products[target, 0] @ amplitude == pytest.approx(expected, rel=1e-6)
            assert fast.threshold[target, 0] == pytest.approx(special.gammainccinv(8, 0.01))


@pytest.mark.parametrize("more", [{}, {"clutter_factor": 0}, {"nearby_transmitters": 2, "nearby_targets": 1}])
def test_it_keeps_its_false_alarm_rate_beside_strong_targets(more):
    seen = isacnet.detect(*small(num_aps=8, num_targets=3), "glrt-local", 0.05, 2000, rcs_dbsm=30, **more)
    assert seen.gamma_law_holds.all()
    assert_nominal(seen.false_alarm_rate, 0.05, 2000)


def test_what_is_not_simulated_has_the_power_of_what_is():
    """Over many receivers, since far APs are taken to point in random directions."""
    network, settings, ratios = drop(num_aps=40, num_ues=40, num_targets=10), Detection(samples=8), []
    allocation = isacnet.allocate(network, "fpc")
    powers = allocation.data_power_w, allocation.sensing_power_w
    (whole,), rest = scenes(network, settings), DistantSources(network, powers, settings)
    cut = scenes(network, Detection(nearby_transmitters=3, nearby_targets=1))
    observations = Trials(network, powers, whole, settings, "cpu").observations(150, np.random.default_rng(0))
    for receiver, seen in zip(whole.receivers, observations, strict=True):
        scene = cut[network.listens[:, receiver].argmax()]
        far, others = ~np.isin(whole.transmitters, scene.transmitters), whole.targets != scene.tested[0]
        echoes = (
            10 * (abs(seen.in_time[:, others]) ** 2).sum(3).mean((0, 2)) @ (abs(seen.in_space[0, others]) ** 2).sum(1)
        )
        launched, arriving = seen.covariance._launched[:, far], seen.covariance._in_space[far]
        clutter = (abs(launched) ** 2).sum(3).mean((0, 2)) @ arriving.diagonal(dim1=1, dim2=2).real.sum(1)
        ratios.append(np.trace(rest.covariance(scene, receiver)).real / (echoes + clutter).item())
    assert np.mean(ratios) == pytest.approx(1, abs=0.2)


def test_a_large_network_has_bounded_tests_that_the_forecast_describes():
    network = drop(num_aps=150, num_ues=100, num_targets=14)
    allocation = isacnet.allocate(network, goal="service")
    assert all(
        len(s.transmitters) <= 64 and len(s.targets) == 12 for s in scenes(network, Detection(detector="glrt-local"))
    )
    faint = {"rcs_dbsm": 0, "samples": 20}
    truth = isacnet.detect(network, allocation, "glrt-local", trials=120, **faint).calibrated_detection_rate
    errors = isacnet.forecast_detection(network, allocation, "glrt-local", **faint) - truth
    assert np.ptp(truth) > 0.3
    assert np.abs(errors).mean() < 0.05


def test_it_detects_more_than_nulling():
    pairs = [(network, isacnet.allocate(network, goal="balanced")) for network in map(drop, range(8))]
    local, nulling = (
        np.mean([isacnet.forecast_detection(*pair, name) for pair in pairs]) for name in ("glrt-local", "glrt-nulling")
    )
    assert local > nulling + 0.04


@pytest.mark.parametrize(
    ("keywords", "detectors"),
    [
        ({"goal": "balanced"}, ["glrt-nulling", "glrt"]),
        ({"goal": "service"}, ["glrt-local", "glrt-nulling", "glrt"]),
        ({"goal": "service", "detector": "glrt"}, ["glrt", "glrt-nulling"]),
        ({"goal": "balanced", "samples": 5}, ["glrt-local", "glrt"]),
        ({"goal": "balanced", "samples": 1}, ["glrt-local"]),
    ],
)
@pytest.mark.filterwarnings("ignore::isacnet.IsacnetWarning")
def test_plans_lead_with_it_where_nothing_else_is_named_or_fits(keywords, detectors):
    assert list(isacnet.plan(drop(), **keywords).forecasts) == detectors


def test_some_targets_are_tested_as_among_all():
    network, allocation = small(num_aps=8, num_targets=3)
    powers, settings = (
        (allocation.data_power_w, allocation.sensing_power_w),
        Detection(detector="glrt-nulling", trials=600),
    )
    everyone, some = (sweep_rcs(network, powers, settings, [10], 0, tested=own)[0] for own in (None, np.array([2, 0])))
    np.testing.assert_allclose(some.scnr, everyone.scnr[[2, 0]], rtol=0.15)
