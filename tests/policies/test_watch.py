"""The goal `watch`, wherever a goal can be used."""

import json
from pathlib import Path

import numpy as np
import pytest

import isacnet
from isacnet.config import changed
from isacnet.scoring.metrics import Scorer
from tests.helpers import assert_legal, score

WATCH = isacnet.load_config("watch")
GOAL = isacnet.Goal.of(WATCH)
SMALL = {"num_aps": 8, "num_ues": 6, "num_targets": 3}


def drop(seed=0, **scenario):
    return isacnet.simulate(changed(WATCH, scenario=scenario), seed, split="validation")


def chances(network, allocation):
    return isacnet.outcome(network, allocation.data_power_w, allocation.sensing_power_w, config=WATCH).detection[0]


def utility(network, allocation):
    return Scorer(network).utility(GOAL, allocation)


def test_it_detects_more_than_service_and_fpc_and_raises_the_median_rate():
    networks = [drop(seed) for seed in range(8)]
    detected, median = {}, {}
    for name, policy, config in ("watch", "gnn", WATCH), ("service", "gnn", "operator"), ("fpc", "fpc", WATCH):
        pairs = list(zip(networks, isacnet.allocate_many(networks, policy, config=config), strict=True))
        detected[name] = np.mean([chances(*pair).mean() for pair in pairs])
        median[name] = np.median([score(*pair).rate_bps for pair in pairs])
    assert detected["watch"] > max(detected["service"] + 0.03, detected["fpc"])
    assert median["watch"] > 1.1 * median["service"]


def test_the_kernels_and_torch_agree_and_optimal_is_near():
    network = drop(**SMALL)
    by_kernels, by_torch = (isacnet.allocate(network, config=WATCH, runtime=runtime) for runtime in (True, False))
    assert_legal(network, by_kernels)
    assert utility(network, by_torch) == pytest.approx(utility(network, by_kernels), abs=2e-3)
    best = isacnet.allocate(network, "optimal", config=WATCH)
    assert best.settled
    assert -1e-3 < utility(network, best) - utility(network, by_kernels) < 0.1


def test_without_targets_it_is_service():
    network = drop(num_targets=0)
    watching, serving = (isacnet.allocate(network, config=name, rounds=4) for name in ("watch", "operator"))
    np.testing.assert_allclose(watching.data_power_w, serving.data_power_w, rtol=1e-4)


def test_on_wrong_gains_it_beats_fpc_and_the_controller_improves_with_reports():
    gains = []
    for seed in range(3):
        network = drop(seed, gain_error_db=4, **SMALL)
        ours, rule = (utility(network, isacnet.allocate(network, policy, config=WATCH)) for policy in ("gnn", "fpc"))
        assert ours > rule
        controller = isacnet.Controller(network.believed(), config=WATCH)
        first = allocation = controller.step()
        for _ in range(16):
            measured = score(network, allocation)
            allocation = controller.step(measured.sinr, measured.disturbance_w)
        gains.append(utility(network, allocation) - utility(network, first))
        assert utility(network, allocation) > ours - 0.1
    assert np.mean(gains) > 0


def test_chosen_roles_switch_aps_and_raise_the_goal():
    networks = [drop(seed) for seed in range(2)]
    chosen = [isacnet.choose_roles(network, config=WATCH) for network in networks]
    before, after = ([utility(n, isacnet.allocate(n, config=WATCH)) for n in some] for some in (networks, chosen))
    assert min(np.subtract(after, before)) >= 0
    assert np.mean(after) > np.mean(before) + 0.1
    for network in chosen:
        assert network.listens.any(axis=1).all()
        assert not network.serves[:, network.listens.any(axis=0)].any()


def test_a_plan_goes_by_the_closed_form_and_says_so(cli):
    printed = cli("allocate --config watch --out plan.json")
    assert "closed form" in printed
    assert "Position error" in printed
    assert "glrt" not in printed
    network = isacnet.simulate(WATCH, 0)
    expected = chances(network, isacnet.allocate(network, config=WATCH))
    targets = json.loads(Path("plan.json").read_text())["targets"]
    np.testing.assert_allclose([target["forecast_lrt"] for target in targets], expected, atol=1e-6)
    assert all(0 < target["position_error_m"] < 1000 for target in targets)


def test_tiles_come_near_the_whole_network():
    config = changed(WATCH, scenario={"num_aps": 200, "num_ues": 120, "num_targets": 30, "precoder": "mr"})
    network = isacnet.simulate(config, 0, split="validation")
    whole, tiled = (isacnet.plan(network, config=config, tiles=tiles) for tiles in (False, True))
    assert tiled.tiles > 1
    assert utility(network, tiled.allocation) > utility(network, whole.allocation) - 0.03
    assert abs(tiled.forecasts["lrt"] - chances(network, tiled.allocation).numpy()).mean() < 0.03


def test_a_map_tries_the_unannounced_drone_in_every_square():
    aps = np.random.default_rng(0).uniform(0, 400, (10, 2))
    found = isacnet.coverage(aps, config="watch", drops=2, square_m=100, heights_m=[40, 80], policies="gnn")
    assert all(row["unannounced_share"] is not None for row in found.rows)
    assert any(row["watched_share"] is None for row in found.rows)
    assert 0 < found.summary["gnn"]["unannounced_share"] < 1


def test_a_comparison_leads_with_lrt_and_shows_the_position_error():
    found = isacnet.compare(config=changed(WATCH, scenario=SMALL), policies=["gnn", "fpc"], drops=2, trials=24)
    ours = found.summary["policies"]["gnn"]
    assert ours["lrt_detection_rate"] == ours["detection_rate"]
    assert ours["nulling_detection_rate"] is None
    assert 0 < ours["median_position_error_m"] < 100


def test_training_for_it_leaves_the_rounds_of_service_alone(cli):
    changes = "steps=2", "keep=last", "mix=[{batch_size: 2}]", "validation=[{batch_size: 2}]"
    cli("train --config watch --init bundled --out run", *(f"--set=training.{change}" for change in changes))
    before, after = isacnet.load_model(goal="watch").state_dict(), isacnet.load_model("run").state_dict()
    moved = {name.split(".")[0] for name in before if not before[name].equal(after[name])}
    assert moved == {"sensing_stages"}
