import csv
import json
import tracemalloc
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy import sparse, stats

import isacnet
from isacnet.config import Detection, Scenario
from isacnet.detection.distant_sources import DistantSources
from isacnet.detection.scene import Scene
from isacnet.physics.network import ROLES, Outside
from isacnet.physics.pairs import held
from isacnet.scenario import association, propagation
from isacnet.scenario.build import build_network
from isacnet.scenario.deployment import is_by_pair
from isacnet.scoring.metrics import Scorer
from isacnet.support import sizes
from isacnet.support.parallel import Workers
from isacnet.tiles.far_field import Field
from isacnet.tiles.layout import Layout
from isacnet.tiles.scores import scored
from isacnet.tiles.surroundings import Disturbances, Surroundings
from tests.helpers import assert_legal, drop, without_positions

pytestmark = pytest.mark.filterwarnings("ignore::isacnet.IsacnetWarning")
TOWN = {"num_aps": 400, "num_ues": 400, "num_targets": 60, "shadowing": "by-pair"}
FLAGS = (
    " ".join(f"--set scenario.{key}={value}" for key, value in TOWN.items()) + " --goal service --tiles --no-forecast"
)


def planned(changes=(), **keywords):
    config = isacnet.load_config("paper", {"scenario": TOWN | dict(changes)})
    return isacnet.plan(config=config, **{"goal": "service", "tiles": True, "forecast": False} | keywords)


def made_whole(plan):
    return plan.network.whole(), isacnet.Allocation(
        held(plan.allocation.data_power_w), held(plan.allocation.sensing_power_w)
    )


def test_shadowing_by_pair_is_normal_independent_and_the_same_in_any_part():
    small, large = (drop(shadowing="by-pair", num_aps=120, num_ues=count) for count in (50, 200))
    np.testing.assert_array_equal(large.ue_gain()[:50], small.ue_gain())
    distance = np.linalg.norm(large.ue_position_m[:, None] - large.ap_position_m, axis=2).clip(10)
    shadow = (-10 * np.log10(large.ue_gain()) - 36.7 * np.log10(distance) - 22.7 - 26 * np.log10(2)) / 4
    assert stats.kstest(shadow.ravel(), "norm").pvalue > 0.01
    for pair in (
        (shadow[1:], shadow[:-1]),
        (shadow[:, 1:], shadow[:, :-1]),
        (shadow[:120], shadow[:120].T * np.tri(120, k=-1)),
    ):
        assert abs(np.mean(pair[0] * pair[1])) < 0.02
    transmits = ~large.listens.any(axis=0)
    np.testing.assert_array_equal(large.serves, association.strongest(large.ue_gain(), transmits, 4))
    np.testing.assert_array_equal(large.pilot_index, association.assign_pilots(large.ue_gain(), transmits, 8))
    np.testing.assert_array_equal(large.illuminates, drop(num_aps=120).illuminates)


def test_only_a_network_too_large_for_the_stream_is_drawn_by_pair_unasked():
    assert [is_by_pair(Scenario(num_aps=size, num_ues=size)) for size in (10_240, 30_000)] == [False, True]
    with pytest.raises(isacnet.InputError, match="over the limit"):
        planned({"num_aps": 30_000, "num_ues": 30_000, "shadowing": "stream"})


@pytest.mark.parametrize("line_of_sight", [False, True])
def test_the_mean_gain_is_the_mean(line_of_sight):
    s, ue_m, ap_m = Scenario(ue_line_of_sight=line_of_sight), np.array([300, 0, 1.65]), np.array([0, 0, 10.0])
    drawn = propagation.ue_gain_by_pair(s, [1, 2], ue_m, np.arange(200_000), ap_m, np.array(7))
    assert drawn.mean() / propagation.mean_ue_gain(s, ue_m, ap_m) == pytest.approx(1, abs=0.03)


@pytest.mark.parametrize("at_aps", [False, True])
def test_the_tree_sums_what_brute_force_does(at_aps):
    city = build_network(Scenario(**TOWN | {"num_aps": 3000, "num_targets": 3000}), 0, "validation", tiles=True)
    ends = (city.target_position_m, city.ap_position_m)[:: -1 if at_aps else 1]
    receivers, inside = (np.argsort(at[:, :2].sum(axis=1))[:40] for at in ends)
    weight, gain = np.random.default_rng(0).random(3000), held(city.target_gain)
    ours = Field(city.target_gain, weight, at_aps).outside(receivers, inside, weight[inside] / 4)()
    weight[inside] /= 4
    np.testing.assert_allclose(ours, (gain.T if at_aps else gain)[receivers] @ weight, rtol=0.03)


@pytest.mark.parametrize(
    ("changes", "keywords"),
    [
        ({}, {}),
        ({"pilot_power_w": 0.1, "ap_layout": "streets", "ue_cluster_radius_m": 100}, {}),
        ({"shadowing": "stream"}, {"goal": isacnet.Goal("service", wanted_rate_bps=np.geomspace(5e5, 1e7, 400))}),
        ({}, {"goal": "proportional-fair"}),
        ({"num_ues": 3}, {}),
        ({"num_targets": 0}, {"policy": "fpc"}),
    ],
)
def test_tiles_keep_the_whole_networks_result_and_its_rates(changes, keywords):
    plan = planned(changes, **keywords)
    (network, allocation), goal = made_whole(plan), plan.allocation.goal
    assert plan.tiles == 4
    assert_legal(network, allocation)
    scorer, whole = Scorer(network), isacnet.allocate(network, plan.allocation.policy, goal=goal)
    assert scorer.worth(goal, allocation) > 0.99 * scorer.worth(goal, whole)
    exact = isacnet.evaluate(plan.network, plan.allocation.data_power_w, plan.allocation.sensing_power_w)
    assert np.percentile(abs(plan.metrics.rate_bps / exact.rate_bps - 1), 99) < 0.02
    np.testing.assert_allclose(plan.metrics.effective_sir, exact.effective_sir, rtol=0.25)
    np.testing.assert_allclose(plan.metrics.ap_load, exact.ap_load)
    if "policy" in keywords:
        np.testing.assert_allclose(allocation.data_power_w, whole.data_power_w)


def test_a_city_holds_nothing_over_all_pairs():
    planned({"num_aps": 20})
    tracemalloc.start()
    city = build_network(Scenario(num_aps=40_000, num_ues=40_000, num_targets=10_000), 0, "validation", tiles=True)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert sparse.issparse(city.serves)
    assert peak < 40_000 * 10_000 / 4


def test_the_outputs_list_links_whatever_the_number_of_workers(cli):
    outs = " ".join(f"--out p.{ending}" for ending in ("csv", "npz", "mat", "json", "html", "geojson", "xlsx"))
    assert "far-field estimate" in cli(f"allocate {FLAGS} --workers 2 {outs}")
    cli(f"allocate {FLAGS} --workers 1 --out one.csv --out p.npz")
    assert Path("one.csv").read_bytes() == Path("p.csv").read_bytes()
    rows, arrays = list(csv.DictReader(Path("p.csv").read_text().splitlines())), np.load("p.npz")
    assert (list(rows[0]), len(rows)) == (["ap", "kind", "node", "power_w"], 4 * 460)
    assert arrays["link_power_w"].tolist() == [float(row["power_w"]) for row in rows]
    assert (arrays["format_version"], "data_power_w" in arrays) == (2, False)
    assert all("far-field" in Path(f"p.{ending}").read_text("utf-8") for ending in ("json", "html", "geojson"))
    cli(f"allocate {FLAGS.replace('by-pair', 'stream')} --out p.json")
    assert np.shape(json.loads(Path("p.json").read_text())["data_power_w"]) == (400, 400)


def test_forecasts_in_tiles_are_those_of_the_whole_network():
    plan = planned({"num_targets": 30}, forecast=True, rcs_dbsm=0, samples=16)
    whole = isacnet.forecast_detection(*made_whole(plan), "glrt-local", rcs_dbsm=0, samples=16)
    assert list(plan.forecasts) == ["glrt-local"]
    assert np.ptp(whole) > 0.4
    assert np.abs(plan.forecasts["glrt-local"] - whole).mean() < 0.04


def test_roles_in_tiles_are_legal_and_better(monkeypatch):
    monkeypatch.setattr("isacnet.roles.search._SWEEPS", 1)
    monkeypatch.setattr(sizes, "APS_FOR_WHOLE_ROLES", 100)
    monkeypatch.setattr(sizes, "TILE_CORE", 40)
    small = {"num_aps": 160, "num_ues": 160, "num_targets": 16}
    given, chosen = planned(small), planned(small, detection=0.9, samples=12)
    network = isacnet.Network(**chosen.network.whole().arrays())
    assert (network.serves.sum(axis=1) == 4).all()
    assert any("is heard by" in line for line in chosen.moved)
    before, after = (
        isacnet.forecast_detection(*made_whole(plan), "glrt-local", samples=12) for plan in (given, chosen)
    )
    assert after.mean() > before.mean()
    better, goal = planned(small, choose_roles=True), given.allocation.goal
    before, after = (
        Scorer(network).utility(goal, allocation) for network, allocation in map(made_whole, (given, better))
    )
    assert after > before + 0.03


def test_roles_for_detection_are_chosen_where_most_tiles_have_no_target(monkeypatch):
    monkeypatch.setattr("isacnet.roles.search._SWEEPS", 1)
    for name, size in (("APS_FOR_WHOLE_ROLES", 20), ("TILE_CORE", 24), ("TILE_HALO", 6)):
        monkeypatch.setattr(sizes, name, size)
    plan = planned({"num_aps": 96, "num_ues": 24, "num_targets": 1}, detection=0.9, samples=12)
    assert plan.moved
    assert_legal(*made_whole(plan))


def test_what_cannot_be_tiled_says_so(cli, monkeypatch):
    warnings.simplefilter("always", isacnet.IsacnetWarning)
    assert "ties all UEs together" in cli("allocate --tiles --goal balanced", status=2)
    assert "gnn and fpc" in cli("allocate --tiles --goal service --policy optimal", status=2)
    isacnet.save_network(without_positions(drop()), "n.npz")
    assert "need the positions" in cli("allocate n.npz --tiles --goal service", status=2)
    assert "no effect without tiles" in cli("allocate --workers 2")
    monkeypatch.setattr(sizes, "APS_WITHOUT_TILES", 10)
    assert "--goal service plans in tiles" in cli("allocate --goal balanced")
    assert "1 tile;" in cli("allocate --goal service")
    assert " tile" not in cli("allocate --goal service --no-tiles")


def surroundings(**changes):
    """Of a town under the fractional rule, with the same held whole."""
    plan = planned({"num_aps": 300, "num_ues": 300, "num_targets": 75} | changes, policy="fpc")
    layout = Layout(plan.network, Workers())
    return Surroundings(layout, (plan.allocation.data_power_w, plan.allocation.sensing_power_w)), *made_whole(plan)


def test_a_tile_hears_the_pilots_of_the_ues_outside_it(monkeypatch):
    monkeypatch.setattr(sizes, "TILE_CORE", 20)
    monkeypatch.setattr(sizes, "TILE_HALO", 4)
    around, network, _ = surroundings(pilot_power_w=0.1, pilot_length=2, num_antennas=1)
    tile = around.tile(3, for_scoring=True)
    others = np.setdiff1d(np.arange(network.num_ues), tile.ues)
    gain = network.ue_gain()[others][:, tile.aps]
    exact = np.array([gain[network.pilot_index[others] == pilot].sum(axis=0) for pilot in range(2)])
    np.testing.assert_allclose(tile.network().outside.pilot_gain, exact, rtol=0.1)
    # And its estimates are the worse for it: with one antenna, its signals are those of the whole network.
    signal = isacnet.link_coefficients(network).signal[0].square().sum(0)[tile.ues]
    ours, deaf = (
        isacnet.link_coefficients(replace(tile.network(), check=False, outside=own)).signal[0].square().sum(0)
        for own in (Outside(pilot_gain=tile.network().outside.pilot_gain), None)
    )
    ours, deaf = ours[: len(tile.ues)], deaf[: len(tile.ues)]
    ours, deaf = ((own / signal).log().abs().mean() for own in (ours, deaf))
    assert ours < deaf / 3


@pytest.mark.parametrize("settings", [{"clutter_factor": 1, "rcs_dbsm": -60}, {"clutter_factor": 0, "rcs_dbsm": 20}])
def test_a_tiles_listener_hears_the_clutter_and_the_echoes_from_outside_it(monkeypatch, settings):
    """Each case has one of the two alone."""
    monkeypatch.setattr(sizes, "TILE_CORE", 20)
    monkeypatch.setattr(sizes, "TILE_HALO", 4)
    around, network, allocation = surroundings()
    detection = Detection(detector="glrt-local", **settings)
    tile = Disturbances(around, scored(around).light_w, detection).tile(3)
    (target, *_), own = np.flatnonzero(tile.own_targets), tile.network()
    (listener,) = np.flatnonzero(own.listens[target])

    def disturbance(network, powers, target, listener):
        """With nothing simulated."""
        scene = Scene(np.array([target]), np.array([target]), np.zeros(0, int), np.array([listener]))
        return np.trace(DistantSources(network, powers, detection).covariance(scene, listener)).real

    powers = allocation.data_power_w, allocation.sensing_power_w
    exact = disturbance(network, powers, tile.targets[target], tile.aps[listener])
    ours, inside = (
        disturbance(part, tile.held_powers(), target, listener)
        for part in (own, replace(own, check=False, outside=Outside(light_w=own.outside.light_w)))
    )
    assert ours - inside == pytest.approx(exact - inside, rel=0.15)


def test_no_tile_lets_the_listener_of_another_transmit(monkeypatch):
    """Each tile's search is played by one that gives its UEs every AP that it may."""

    def greedy(network, model, goal, aim, device, own):
        free = (network.ap_power_w > 0) & ~network.listens.any(axis=0)
        roles = {name: getattr(network, name) for name in ROLES}
        return roles | {"serves": network.serves | (own.ues[:, None] & free)}

    monkeypatch.setattr("isacnet.roles.in_tiles.searched", greedy)
    for name, size in (("APS_FOR_WHOLE_ROLES", 20), ("TILE_CORE", 16), ("TILE_HALO", 1)):
        monkeypatch.setattr(sizes, name, size)
    changes = {"num_aps": 128, "num_ues": 128, "num_targets": 24, "receivers_per_target": 3}
    network = planned(changes, choose_roles=True, policy="fpc").network.whole()
    assert network.serves.sum() > 2 * 4 * 128
    assert not (network.serves.any(axis=0) & network.listens.any(axis=0)).any()
