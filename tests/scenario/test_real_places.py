"""Blocked paths, shared masts, azimuths and reach."""

import warnings
from pathlib import Path

import numpy as np
import pytest
import torch
from scipy import stats
from scipy.spatial.distance import cdist

import isacnet
from isacnet.physics.pairs import held
from isacnet.scenario.propagation import drone_los_probability
from tests.helpers import assert_legal, drop, score

SHADOWING = ["stream", "by-pair"]


def config(**scenario):
    return isacnet.load_config("paper", {f"scenario.{key}": value for key, value in scenario.items()})


def test_the_law_for_drones_has_its_published_values():
    chance = drone_los_probability(np.array([200, 200, 80, 0, 200.0]), np.array([25, 60, 60, 10, 10.0]))
    np.testing.assert_allclose(chance, [0.58, 0.79, 1, 1, 0.09 + 0.91 * np.exp(-200 / 36)], atol=0.005)


@pytest.mark.parametrize("shadowing", SHADOWING)
def test_paths_are_blocked_by_that_law_and_roles_go_to_the_nearest_aps_in_sight(shadowing):
    sizes = {"num_aps": 150, "num_targets": 40, "target_height_m": (15, 60), "shadowing": shadowing}
    network, clear = drop(target_line_of_sight="urban", **sizes), drop(**sizes)
    seen, target_m, ap_m = network.target_gain > 0, network.target_position_m, network.ap_position_m
    np.testing.assert_array_equal(network.target_gain, clear.target_gain * seen)
    law = drone_los_probability(cdist(target_m[:, :2], ap_m[:, :2]), target_m[:, 2:])
    for group in (law < 0.2, law > 0.2):
        assert abs((seen - law)[group].sum()) < 4 * np.sqrt((law * (1 - law))[group].sum())
    assert (network.listens != clear.listens).any()
    for own, distance, listens, lights in zip(
        seen, cdist(target_m, ap_m), network.listens, network.illuminates, strict=True
    ):
        in_sight = [ap for ap in np.argsort(distance)[:128] if own[ap]]
        assert np.flatnonzero(listens).tolist() == (in_sight or [distance.argmin()])[:1]
        assert set(np.flatnonzero(lights)) >= set([ap for ap in in_sight if not network.listens[:, ap].any()][:4])
        assert own[lights].all()


@pytest.mark.parametrize("name", ["paper", "urban"])
def test_a_target_that_no_ap_sees_is_a_hole(name):
    settings = isacnet.load_config(name, {"scenario.target_line_of_sight": "urban"})
    aps, targets = [[0, 0], [80, 0], [0, 80]], [[20, 20, 80], [9e4, 0, 1]]
    with pytest.warns(isacnet.IsacnetWarning) as caught:
        plan = isacnet.plan(config=settings, aps=aps, random_ues=2, targets=targets, goal="service")
    assert any("left unseen" in str(warning.message) for warning in caught)
    assert plan.allocation.unseen_targets == (1,)
    assert plan.forecasts["glrt-local"][0] > 0.5 > plan.forecasts["glrt-local"][1] == 0


def paired_masts(count):
    spots = np.random.default_rng(0).uniform(0, 150 * count**0.5, (count, 2))
    return np.vstack([spots, spots + 0.3])


def transmitting_beside_a_listener(network):
    sends = held(network.serves).any(axis=0) | held(network.illuminates).any(axis=0)
    ground = network.ap_position_m[:, :2]
    return (cdist(ground[held(network.listens).any(axis=0)], ground[sends]) < 1).sum()


def test_the_papers_rule_warns_of_a_shared_mast_and_the_rest_avoid_it():
    sites = {"aps": paired_masts(8), "random_ues": 8, "random_targets": 3}
    with pytest.warns(isacnet.IsacnetWarning, match="self-interference is not modelled"):
        given = isacnet.deploy(**sites)
    assert transmitting_beside_a_listener(given) >= 2
    with warnings.catch_warnings():
        warnings.filterwarnings("error", ".*self-interference")
        networks = [isacnet.deploy(**sites, config="urban"), isacnet.plan(given, choose_roles=True).network]
        networks += [isacnet.choose_roles(given, "service", detection) for detection in (None, 0.99)]
    for network in networks:
        assert not transmitting_beside_a_listener(network)
        assert (network.serves.sum(axis=1) == 4).all()


@pytest.mark.filterwarnings("ignore::isacnet.IsacnetWarning")
def test_roles_that_are_chosen_in_tiles_avoid_it_too(monkeypatch):
    for name, size in (("APS_FOR_WHOLE_ROLES", 20), ("TILE_CORE", 24), ("TILE_HALO", 6)):
        monkeypatch.setattr(isacnet.support.sizes, name, size)
    sites = {"aps": paired_masts(36), "random_ues": 40, "random_targets": 12, "config": config(shadowing="by-pair")}
    plan = isacnet.plan(**sites, goal="service", tiles=True, choose_roles=True, forecast=False)
    assert any("is heard by" in line for line in plan.moved)
    assert not transmitting_beside_a_listener(plan.network)


@pytest.mark.parametrize(
    ("heading", "east"), [("azimuth", "90"), ("Azimuth (deg)", "-270°"), ("az_rad", "1.5707963268")]
)
def test_an_azimuth_turns_the_array_clockwise_from_north(tmp_path, heading, east):
    (path := tmp_path / "aps.csv").write_text(f"x,y,{heading}\n0,0,0\n0,200,{east}\n300,0,\n300,300,omni\n", "utf-8")
    given = {"random_ues": 2, "targets": [[0, 100, 10]]}
    network, drawn = isacnet.deploy(path, **given), isacnet.deploy(path, azimuth_column="none", **given)
    # Broadside to the first, and along the line of the second.
    np.testing.assert_allclose(network.target_steering[0, :2], [[1, 1, 1, 1], [1, -1, 1, -1]], atol=1e-6)
    np.testing.assert_array_equal(network.ap_azimuth_rad[2:], drawn.ap_azimuth_rad[2:])
    assert f"azimuth from '{heading}'" in network.readings[0]


def test_a_doubtful_azimuth_is_passed_over_unless_it_was_named(cli):
    Path("aps.csv").write_text("x,y,azimuth,bearing\n0,0,NE,45\n0,200,S,180\n")
    command = "allocate --aps aps.csv --random-ues 2"
    assert "the column is passed over" in cli(command)
    assert "aps.csv: line 2, column 'azimuth'" in cli(f"{command} --azimuth-column azimuth", status=2)
    assert "azimuth from 'bearing'" in cli(f"{command} --azimuth-column bearing")


def test_ues_and_targets_spread_evenly_over_what_is_in_reach():
    aps = np.array([[0, 0], [2, 0], [0, 2], [3, 3], [40_000, 0], [20_000, 20_000.0]])
    network = isacnet.deploy(
        aps, config=config(reach_m=100), random_ues=2000, random_targets=3, near=(2e4, 0), radius_m=3e4
    )
    assert cdist(network.target_position_m[:, :2], aps).min(axis=1).max() <= 100
    distance = cdist(network.ue_position_m[:, :2], aps)
    assert distance.min(axis=1).max() <= 100
    assert stats.chisquare(np.bincount(distance.argmin(axis=1).clip(3))[3:]).pvalue > 0.01
    assert stats.kstest((distance[distance[:, 5] <= 100, 5] / 100) ** 2, "uniform").pvalue > 0.01


def test_the_urban_config_is_served_well_and_sees_a_small_drone():
    network = isacnet.simulate("urban", 0, split="validation")
    found, best = (isacnet.allocate(network, policy, config="urban") for policy in ("gnn", "optimal"))
    assert_legal(network, found)
    c = isacnet.link_coefficients(network)
    worth = [
        found.goal.utility(c, c.pack(*(torch.tensor(p)[None] for p in (a.data_power_w, a.sensing_power_w))))
        for a in (found, best)
    ]
    assert worth[0] > worth[1] - 0.01
    long, short = (isacnet.forecast_detection(network, found, config="urban", dwell_s=t).mean() for t in (5e-3, None))
    assert long > 0.95 > 0.5 > short


def test_roles_can_be_chosen_where_all_aps_share_one_mast():
    with pytest.warns(isacnet.IsacnetWarning, match="self-interference"):
        plan = isacnet.plan(aps=np.zeros((50, 2)), random_ues=4, random_targets=1, choose_roles=True, forecast=False)
    assert plan.metrics.rate_bps.min() > 0


def test_the_operators_targets_follow_tr_36_777_and_its_downlink_has_three_quarters_of_the_time(tmp_path):
    config = isacnet.load_config("operator", {"scenario.target_line_of_sight": "always"})
    targets = [[np.sqrt(200**2 - 40**2), 0, 50], [0, 9, 25]]
    network = isacnet.deploy([[0, 0, 10], [300, 0, 10], [0, 300, 10]], [[5, 5]], targets, config=config)
    # 30.9 + (22.25 − 0.5 log 50) log 200 + 20 log 3.5; and at 17.5 m, where the law is just over free space.
    np.testing.assert_allclose(-10 * np.log10(network.target_gain[:, 0]), [91.025, 68.567], atol=0.002)
    isacnet.save_network(network, tmp_path / "n.mat")
    for own in (network, isacnet.load_network(tmp_path / "n.mat")):
        metrics = score(own, isacnet.allocate(own, "fpc"))
        np.testing.assert_allclose(metrics.rate_bps, 0.75 * 100e6 * np.log2(1 + metrics.sinr))
    with pytest.raises(isacnet.InputError, match=r"the pilots leave only 0\.95"):
        isacnet.load_config("operator", {"scenario.downlink_share": 0.96})


def test_a_scan_follows_the_same_law_of_path_loss():
    free, urban = (drop(phase="detection", target_path_loss=law) for law in ("free-space", "urban"))
    powers = isacnet.allocate(free, "fpc")
    scnr = [isacnet.detect(network, powers, trials=30).scnr for network in (free, urban)]
    assert (10 * np.log10(scnr[0] / scnr[1]) > 1).all()


@pytest.mark.parametrize(
    ("setting", "words"),
    [
        ("carrier_hz=28e9", "the carrier is 28 GHz"),
        ("ap_height_m=40", "APs stand at 40 m"),
        ("ue_height_m=12", "UEs stand at 12 m"),
        ("target_height_m=[50,500]", "targets fly at 500 m"),
    ],
)
def test_leaving_the_range_of_a_law_is_said(cli, setting, words):
    common = f"--config urban --set scenario.{setting} --set scenario.num_ues=3"
    assert words in cli(f"allocate {common} --no-forecast")
    cli(f"compare {common} --policies fpc --drops 1 --trials 0 --workers 1 --out out")
    assert words in Path("out/report.html").read_text("utf-8")


def test_the_bundled_configs_stay_inside_the_laws(cli):
    assert not any("outside the range" in cli(f"allocate --config {c} --no-forecast") for c in ("paper", "operator"))
