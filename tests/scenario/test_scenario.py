import numpy as np
import pytest
from scipy.spatial.distance import cdist

import isacnet
from isacnet.config import Scenario
from isacnet.scenario import arrays, propagation
from isacnet.scenario.association import strongest
from isacnet.scenario.build import Deployment, Sites, build_network
from tests.helpers import drop


def gains(network):
    return np.einsum("kmii->km", network.ue_covariance).real / network.num_antennas


def test_path_loss_matches_the_check_values():
    np.testing.assert_allclose(
        propagation.los_loss_db(np.array([100, 400]), 10, 1.5, 2.5e9), [79.96, 100.92], atol=0.01
    )
    assert propagation.nlos_loss_db(340, Scenario(carrier_hz=2.5e9)) == pytest.approx(125.95, abs=0.01)
    np.testing.assert_allclose(propagation.los_probability(np.array([10.0, 36.0])), [1, 0.5 + 0.5 / np.e])


def test_shadowing_has_its_spread_around_the_path_loss():
    network = drop(num_ues=200)
    distance = cdist(network.ue_position_m, network.ap_position_m).clip(10)
    shadow = -10 * np.log10(gains(network)) - (36.7 * np.log10(distance) + 22.7 + 26 * np.log10(2))
    assert shadow.mean() == pytest.approx(0, abs=0.25)
    assert shadow.std() == pytest.approx(4, abs=0.2)


def test_covariances_match_averages_over_random_angles():
    rng, azimuth, elevation = np.random.default_rng(0), np.array(0.5), np.array(0.3)

    def average(spread_azimuth, spread_elevation):
        u = np.sin(rng.normal(azimuth, spread_azimuth, 200_000)) * np.cos(
            rng.normal(elevation, spread_elevation, 200_000)
        )
        a = np.exp(1j * np.pi * u[:, None] * np.arange(4))
        return a.T @ a.conj() / len(a)

    np.testing.assert_allclose(arrays.local_scattering(azimuth, elevation, 5, 4), average(np.radians(5), 0), atol=0.015)
    np.testing.assert_allclose(arrays.beam_with_error(azimuth, elevation, 0.1, 4), average(0.1, 0.1) / 4, atol=0.002)


def test_roles_association_and_pilots_follow_the_rules():
    n = drop(4)
    distance, gain = cdist(n.target_position_m, n.ap_position_m), gains(n)
    transmitters = np.flatnonzero(~n.listens.any(axis=0))
    for target in range(4):
        assert np.flatnonzero(n.listens[target]).tolist() == [distance[target].argmin()]
        assert set(np.flatnonzero(n.illuminates[target])) == set(
            transmitters[distance[target, transmitters].argsort()[:4]]
        )
    for ue in range(16):
        best = transmitters[(-gain[ue, transmitters]).argsort()]
        assert set(np.flatnonzero(n.serves[ue])) == set(best[:4])
        used = [gain[:ue][n.pilot_index[:ue] == pilot, best[0]].sum() for pilot in range(8)]
        assert n.pilot_index[ue] == np.argmin(used)


def test_ties_never_give_more_links_than_asked():
    assert strongest(np.array([[1.0, 2, 2, 2, 0]]), np.ones(5, bool), 2).tolist() == [[False, True, True, False, False]]


def test_detection_regions_tile_the_area_and_widen_the_beams():
    network, side = drop(phase="detection"), np.sqrt(0.5e6)
    assert network.num_targets == 9
    np.testing.assert_allclose(np.unique(network.target_position_m[:, 0]), side * np.array([1, 3, 5]) / 6)
    np.testing.assert_allclose(network.region_size_m, [side / 3, side / 3, 80])
    assert np.linalg.eigvalsh(network.beam_covariance[network.illuminates])[:, -1].mean() < 0.9


def test_seeds_repeat_and_splits_never_meet():
    positions = [
        isacnet.simulate("paper", 5, split=split).ap_position_m for split in ("test", "test", "train", "validation")
    ]
    np.testing.assert_array_equal(positions[0], positions[1])
    assert len(np.unique(np.concatenate(positions[1:])[:, 0])) == 48


def test_larger_networks_keep_the_density():
    assert np.ptp(drop(num_aps=256).ap_position_m[:, 0]) == pytest.approx(np.sqrt(8e6), rel=0.03)


def test_aps_on_one_spot_work():
    aps = Sites(np.array([[0, 0, np.nan]] * 5 + [[200, 0, np.nan]] * 3))
    network = build_network(Scenario(num_ues=4, num_targets=2), 0, "validation", Deployment(aps=aps))
    allocation = isacnet.allocate(network, sir_floor_db=-10)
    assert allocation.status == "ok"
    assert (isacnet.detect(network, allocation, trials=10).scnr > 0).all()


def test_too_few_aps():
    with pytest.raises(isacnet.InputError, match="too few APs"):
        drop(num_aps=1)


def test_the_aps_follow_the_inspected_cell_and_no_receiver_serves_two_regions():
    steps = [drop(3, phase="detection", sensing_aps="cell", scan_step=step) for step in range(6)]
    whole = drop(3, phase="detection")
    for network in steps:
        np.testing.assert_array_equal(network.ue_covariance, whole.ue_covariance)
        assert (network.listens.sum(axis=1).tolist(), network.listens.sum(axis=0).max()) == ([1] * 9, 1)
        assert (abs(network.target_position_m - whole.target_position_m) < whole.region_size_m / 2).all()
        np.testing.assert_allclose(network.region_size_m, whole.region_size_m / [8, 8, 4])
        gain = network.target_gain * ~network.listens.any(axis=0)
        assert ((gain >= np.sort(gain)[:, -4, None]) == network.illuminates).all()
    assert len({network.listens.tobytes() for network in steps}) > 1
    alone = drop(3, phase="detection", sensing_aps="cell", num_regions=1)
    assert alone.listens.argmax() == alone.target_gain.argmax()
    with pytest.raises(isacnet.InputError, match="receive APs of their own"):
        drop(phase="detection", sensing_aps="cell", num_aps=9)


def test_without_target_centric_sensing_every_ap_takes_part():
    every, split = (drop(3, phase="detection", sensing_aps=name) for name in ("all", "cell"))
    assert (every.num_targets, (every.listens ^ every.illuminates).all()) == (1, True)
    np.testing.assert_array_equal(every.listens[0], split.listens.any(axis=0))


def test_from_channels_applies_the_rules_of_the_simulation():
    drawn = drop(pointing_error_rad=0)
    targets = {"target_gain": drawn.target_gain, "target_steering": drawn.target_steering}
    network = isacnet.from_channels(drawn.ue_covariance, ap_power_w=2.0, noise_w=drawn.noise_w, **targets)
    for name, value in network.arrays().items():
        np.testing.assert_allclose(value, getattr(drawn, name), atol=1e-12, err_msg=name)
    with pytest.warns(isacnet.IsacnetWarning, match="moves no beam"):
        isacnet.from_channels(drawn.ue_covariance, 2.0, drawn.noise_w, pointing_error_rad=0.1, **targets)


def test_from_channels_takes_gains_holes_and_targets_that_nobody_sees():
    gain, targets = (
        [[1e-9, 1e-10, 0], [0, 0, 0]],
        {"target_gain": np.zeros((1, 3)), "target_steering": np.ones((1, 3, 2))},
    )
    network = isacnet.from_channels(gain, [1, 2, 3], 8e-14, num_antennas=2, aps_per_ue=1, ue_name=["a", "b"], **targets)
    assert (network.serves.tolist(), network.listens.tolist()) == ([[1, 0, 0], [0, 0, 0]], [[0, 0, 1]])
    with pytest.warns(isacnet.IsacnetWarning):
        assert isacnet.allocate(network).status == "partial-coverage"
    for channels, more, message in (
        ([[-90.0]], {}, "not decibels"),
        ([1e-9], {}, "give covariances"),
        ([[0.0]], {}, "no AP reaches any UE"),
        (gain, {"pilot_lenght": 2}, "did you mean 'pilot_length'"),
        (gain, {"target_gain": [[0, 0, 0]]}, "need both"),
    ):
        with pytest.raises(isacnet.InputError, match=message):
            isacnet.from_channels(channels, 1.0, 8e-14, **more)
