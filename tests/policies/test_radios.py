"""Each use of isacnet, on each radio."""

import numpy as np
import pytest
import torch

import isacnet
from isacnet.goals.setup import Setup
from isacnet.policies.fpc import fractional_share
from isacnet.policies.gnn.loud_beams import without_loud_beams
from isacnet.scoring.metrics import Scorer
from isacnet.support import sizes
from tests.helpers import RADIOS, SMALL, assert_legal, score, small_drop


def local(known):
    return known.channel.sgn()


EACH = {name: RADIOS[name] for name in ("p-mmse", "rician", "nulling")} | {"own": {"precoder": local}}


def config_of(radio, **more):
    return isacnet.load_config("paper", {f"scenario.{key}": value for key, value in (SMALL | radio).items()} | more)


@pytest.fixture(params=EACH)
def radio(request):
    return EACH[request.param]


@pytest.mark.parametrize("goal", ["max-min", "service"])
def test_every_policy_is_legal_and_the_gnn_near_the_optimum(radio, goal):
    network = small_drop(**radio)
    scorer, best = Scorer(network), isacnet.allocate(network, "optimal", -5, goal=goal)
    for policy, least in (("gnn", 0.98), ("gradient", 0.8), ("opc", 0), ("fpc", 0)):
        allocation = isacnet.allocate(network, policy, -5, goal="max-min" if policy == "opc" else goal)
        assert_legal(network, allocation)
        share = scorer.worth(best.goal, allocation) / scorer.worth(best.goal, best)
        assert least <= share < 1.01
        if (policy, goal) == ("gnn", "max-min"):
            assert allocation.gap < 0.02
            assert score(network, best).sinr.min() <= score(network, allocation).sinr.min() / (1 - allocation.gap)


def test_least_rates_hold_or_are_proven_unreachable(radio):
    network = small_drop(**radio)
    highest = score(network, isacnet.allocate(network, "optimal", None)).rate_bps.min()
    goal = isacnet.Goal("least-power", min_rate_bps=0.8 * highest)
    ours, best = (isacnet.allocate(network, policy, None, goal=goal) for policy in ("gnn", "optimal"))
    assert ours.status == best.status == "ok"
    assert score(network, ours).rate_bps.min() > 0.998 * 0.8 * highest
    assert ours.data_power_w.sum() == pytest.approx(best.data_power_w.sum(), rel=0.02)
    too_much = isacnet.Goal("least-power", min_rate_bps=1.1 * highest)
    assert isacnet.allocate(network, goal=too_much).status == "constraints-unreachable"


def test_the_detector_keeps_its_law_and_the_forecast_follows(radio):
    network = small_drop(**radio)
    allocation = isacnet.allocate(network, goal="watch", config="watch")
    seen = isacnet.detect(network, allocation, "lrt", 0.1, 1500, rcs_dbsm=-15)
    np.testing.assert_allclose(seen.false_alarm_rate, 0.1, atol=0.03)
    chances = isacnet.forecast_detection(network, allocation, "lrt", 0.1, rcs_dbsm=-15)
    np.testing.assert_allclose(chances, seen.calibrated_detection_rate, atol=0.08)


@pytest.mark.filterwarnings("ignore:::lightning")
def test_labels_and_training(radio, tmp_path):
    short = {"steps": 2, "rounds": [3, 4], "mix": [{"batch_size": 2}], "validation": [{"batch_size": 2}]}
    config = config_of(radio, **{f"training.{key}": value for key, value in short.items()})
    isacnet.label(config=config, out=tmp_path / "labels", drops=2, workers=1)
    isacnet.train(config=config, out=tmp_path / "run")
    network = isacnet.simulate(config, 0)
    assert_legal(network, isacnet.allocate(network, checkpoint=tmp_path / "run"))


def test_roles_plans_and_the_controller(radio):
    network = isacnet.choose_roles(small_drop(**radio), goal="service")
    plan = isacnet.plan(network, goal="service")
    assert_legal(plan.network, plan.allocation)
    controller = isacnet.Controller(network.with_gain_error(3), goal="service")
    sinr = None
    for _ in range(3):
        allocation = controller.step(sinr=sinr)
        sinr = score(network, allocation).sinr
    assert_legal(network, allocation)


def test_a_sweep_over_the_precoder_on_wrong_gains():
    precoders = {"scenario.precoder": ["mr", local, "p-rzf"]}
    config = config_of({"gain_error_db": 3})
    swept = isacnet.compare(policies=["gnn"], config=config, goal="service", sweep=precoders, drops=2, trials=0)
    medians = [row["median_rate_bps"] for row in swept.rows]
    assert len(set(medians)) == 3
    assert medians[2] > medians[0]


@pytest.mark.parametrize("name", ["rician", "nulling", "own"])
def test_tiles_take_the_local_radios(name, monkeypatch):
    monkeypatch.setattr(sizes, "TILE_CORE", 16)
    config = config_of(EACH[name] | {"num_aps": 32, "num_ues": 10, "area_km2": 1})
    whole, tiled = (isacnet.plan(config=config, goal="service", tiles=own, forecast=False) for own in (False, True))
    assert tiled.tiles == 2
    exact = score(tiled.network, tiled.allocation).rate_bps
    np.testing.assert_allclose(tiled.metrics.rate_bps, exact, rtol=0.03)
    assert np.log(exact / whole.metrics.rate_bps).mean() > -0.03


def test_tiles_refuse_centralised_precoding():
    with pytest.raises(isacnet.InputError, match="centralised"):
        isacnet.plan(config=config_of(EACH["p-mmse"]), goal="service", tiles=True)


def test_beams_that_drown_a_ue_stop_only_where_that_pays():
    config = isacnet.load_config("operator", {"scenario.ue_fading": "rician", "scenario.precoder": "mr"})
    gains = []
    for seed in range(30):
        network = isacnet.simulate(config, seed, split="validation")
        scorer, goal = Scorer(network), Setup.of(config).goal
        c = scorer.covered
        before = np.log(fractional_share(c).clamp_min(1e-30).numpy())
        after = without_loud_beams(c, goal, before)
        np.testing.assert_array_equal(after[..., : c.num_ues], before[..., : c.num_ues])
        utility = [goal.utility(c, torch.from_numpy(own).exp() * c.budget_w).item() for own in (before, after)]
        gains.append(utility[1] - utility[0])
    assert min(gains) >= 0
    assert max(gains) > 0.05


def test_on_uncertain_gains_the_learned_rounds_stand():
    network = small_drop(**RADIOS["rician"]).with_gain_error(4)
    usual, four = (isacnet.allocate(network, goal="service", rounds=rounds) for rounds in (None, 4))
    np.testing.assert_array_equal(usual.data_power_w, four.data_power_w)
