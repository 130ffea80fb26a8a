"""Policies see believed gains, and are scored on the true ones."""

import json
from dataclasses import fields, replace
from pathlib import Path

import lightning
import numpy as np
import pytest
import torch

import isacnet
from isacnet.bench.wrong_gains import exactly_known
from isacnet.scenario.association import assign_pilots, strongest
from isacnet.scoring.metrics import Scorer
from tests.helpers import assert_legal, drop, score

pytestmark = pytest.mark.filterwarnings("ignore:::lightning")

WRONG = isacnet.load_config("paper", {"scenario.gain_error_db": 4})
SMALL = "--set scenario.num_aps=6 --set scenario.num_ues=4 --set scenario.num_targets=2 --set scenario.gain_error_db=4"


def other_truth(network):
    """The same belief about other true gains. Factors of two leave the belief the same to the last bit."""
    factor = 2.0 ** np.random.default_rng(0).integers(-2, 3, network.serves.shape)
    covariance = np.asarray(network.ue_covariance) * factor[..., None, None]
    return replace(network, ue_covariance=covariance, believed_gain_ratio=network.believed_gain_ratio / factor)


@pytest.mark.parametrize("shadowing", ["stream", "by-pair"])
def test_the_errors_are_log_normal_and_the_roles_follow_the_belief(shadowing):
    size = {"num_aps": 60, "num_ues": 60, "shadowing": shadowing}
    exact, network = drop(**size), drop(gain_error_db=4, **size)
    np.testing.assert_array_equal(network.ue_gain(), exact.ue_gain())
    believed = network.believed()
    error_db = 10 * np.log10(believed.ue_gain() / network.ue_gain())
    assert (error_db.mean(), error_db.std()) == pytest.approx((0, 4), abs=0.2)
    assert abs(np.corrcoef(error_db[:, :-1].ravel(), error_db[:, 1:].ravel())[0, 1]) < 0.06
    transmits = ~network.listens.any(axis=0)
    np.testing.assert_array_equal(network.serves, strongest(believed.ue_gain(), transmits, 4))
    np.testing.assert_array_equal(network.pilot_index, assign_pilots(believed.ue_gain(), transmits, 8))
    assert (believed.gain_error_db, believed.believed_gain_ratio, exact.believed()) == (4, None, exact)


@pytest.mark.parametrize("policy", ["gnn", "fpc", "optimal", "gradient:steps=20,draws=4", "gnn:goal=service"])
def test_nothing_of_the_truth_reaches_a_policy_or_the_search_for_roles(policy):
    network = drop(num_aps=8, num_ues=5, num_targets=2, gain_error_db=4)
    first, second = (
        isacnet.plan(own, policy=policy, choose_roles=policy == "gnn", forecast=False)
        for own in (network, other_truth(network))
    )
    np.testing.assert_array_equal(first.allocation.data_power_w, second.allocation.data_power_w)
    np.testing.assert_array_equal(first.network.pilot_index, second.network.pilot_index)
    np.testing.assert_allclose(first.metrics.sinr, score(exactly_known(first.network), first.allocation).sinr)
    assert not np.allclose(first.metrics.sinr, second.metrics.sinr)


def test_a_users_function_and_graph_get_the_belief_and_its_error():
    seen = []
    result = isacnet.compare(
        policies=[lambda net, _: seen.append(net) or (0.01 * net.serves, None)], config=WRONG, drops=1, trials=0
    )
    (network,), true = seen, isacnet.simulate(WRONG, 0)
    assert (network.gain_error_db, network.believed_gain_ratio) == (4, None)
    np.testing.assert_allclose(network.ue_gain(), true.ue_gain() * true.believed_gain_ratio)
    assert result.rows[0]["min_rate_bps"] == isacnet.evaluate(exactly_known(true), 0.01 * true.serves).rate_bps.min()
    graph, other = isacnet.to_graph(true), isacnet.to_graph(other_truth(true))
    assert torch.equal(graph["ue"].x, other["ue"].x)
    assert graph["ue"].gain_error_db.tolist() == [[4]] * 16
    assert graph.num_node_features == isacnet.to_graph(drop()).num_node_features


@pytest.mark.parametrize("shadowing", ["stream", "by-pair"])
def test_tiles_allocate_on_the_belief_and_score_on_the_truth(shadowing):
    scenario = {"num_aps": 200, "num_ues": 200, "num_targets": 10, "shadowing": shadowing, "gain_error_db": 4}
    config = isacnet.load_config("paper", {"scenario": scenario, "goal": "service"})
    tiled = isacnet.plan(config=config, tiles=True, forecast=False)
    true = tiled.network.whole()
    blind = isacnet.plan(true.believed(), goal="service", tiles=True, forecast=False)
    assert (tiled.tiles, tiled.allocation.settled) == (2, None)
    np.testing.assert_allclose(
        score(true, blind.allocation).rate_bps, score(true, tiled.allocation).rate_bps, rtol=0.02
    )
    np.testing.assert_allclose(tiled.metrics.rate_bps, score(true, tiled.allocation).rate_bps, rtol=0.05)


def test_at_zero_every_result_is_the_usual_one():
    network = drop()
    for goal in ("max-min", "service"):
        usual, stated = isacnet.allocate(network, goal=goal), isacnet.allocate(network, goal=goal, gain_error_db=0)
        for field in fields(usual):
            np.testing.assert_array_equal(getattr(usual, field.name), getattr(stated, field.name))


def test_expecting_the_error_beats_trusting_the_belief():
    scorers = [Scorer(drop(seed, gain_error_db=4)) for seed in range(40)]
    believed = [scorer.network.believed() for scorer in scorers]
    for name, least in (("max-min", 1.7), ("service", 1.15), ("balanced", 1.05), ("energy-efficiency", 1)):
        goal = isacnet.Goal(name)
        hedged, trusting = (isacnet.allocate_many(believed, goal=goal, gain_error_db=told) for told in (None, 0))
        gains = [s.utility(goal, a) - s.utility(goal, b) for s, a, b in zip(scorers, hedged, trusting, strict=True)]
        assert np.exp(np.mean(gains)) > least
        assert sum(scorer.worth(goal, own) == 0 for scorer, own in zip(scorers, hedged, strict=True)) <= 2


def test_the_rival_hedges_too():
    networks = [drop(seed, gain_error_db=4) for seed in range(4)]
    hedged, trusting = (isacnet.allocate_many(networks, "gradient", gain_error_db=told, steps=60) for told in (4, 0))
    worst = [sum(score(*pair).rate_bps.min() for pair in zip(networks, own, strict=True)) for own in (hedged, trusting)]
    assert worst[0] > 1.3 * worst[1]


def test_the_model_for_service_stays_local():
    network = drop(num_aps=12, num_ues=10, num_targets=0, pilot_length=10)
    near = np.arange(10)[:, None] < 5
    reaches = near == (np.arange(12) < 6)
    apart = isacnet.from_channels(network.ue_gain() * reaches, 2.0, network.noise_w, pilot_length=10)
    changed = apart.with_gains(apart.ue_gain() * np.where(near, 1, 30))
    first, second = (isacnet.allocate(own, goal="service", gain_error_db=4).data_power_w for own in (apart, changed))
    np.testing.assert_allclose(first[:5], second[:5], rtol=1e-5)
    assert not np.allclose(first[5:], second[5:], rtol=0.01)


@pytest.mark.parametrize("goal", ["max-min", "service", "energy-efficiency"])
@pytest.mark.parametrize("floor_db", [-5.0, -1.0, 40.0])
def test_floors_are_secured_with_legal_powers(goal, floor_db):
    network = drop(1, gain_error_db=4)
    allocation = isacnet.allocate(network.believed(), goal=goal, sir_floor_db=floor_db)
    assert_legal(network, allocation)
    assert allocation.status == ("floor-unreachable" if floor_db == 40 else "ok")
    assert 10 * np.log10(score(network.believed(), allocation).effective_sir.min()) > allocation.sir_floor_db


def test_only_what_is_known_is_claimed():
    network = drop(num_ues=4)
    for policy in ("optimal", "gnn"):
        allocation = isacnet.allocate(network, policy, gain_error_db=4)
        assert (allocation.gap, allocation.min_sinr_bound, allocation.settled) == (None, None, None)
        assert "for the believed gains" in allocation.notes[-1]
    # The optimum sits on the floor, so an error tips some drops under it. A simulation knows which.
    networks = [drop(seed, gain_error_db=8) for seed in range(12)]
    statuses = [allocation.status for allocation in isacnet.allocate_many(networks, "optimal", 0.0)]
    believed = isacnet.allocate_many([own.believed() for own in networks], "optimal", 0.0)
    for network, status, allocation in zip(networks, statuses, believed, strict=True):
        short = 10 * np.log10(score(network, allocation).effective_sir.min()) < -0.01
        assert status == ("floor-missed" if short and allocation.status == "ok" else allocation.status)
    assert "floor-missed" in statuses


def test_a_model_that_never_met_an_error_says_that_it_trusts_the_belief():
    network = drop()
    with pytest.warns(isacnet.IsacnetWarning, match="trained on exact gains"):
        told = isacnet.allocate(network, checkpoint="bundled-max-min", gain_error_db=4)
    np.testing.assert_allclose(told.data_power_w, isacnet.allocate(network, checkpoint="bundled-max-min").data_power_w)
    with pytest.warns(isacnet.IsacnetWarning, match="gain_error_db is 20"):
        isacnet.allocate(network, gain_error_db=20)
    for wrong in (-1, np.nan, "4", 31):
        with pytest.raises(isacnet.InputError, match="gain_error_db must be a number from 0 to 30"):
            isacnet.allocate(network, gain_error_db=wrong)


def test_powers_can_be_scored_on_other_channels():
    gain = drop().ue_gain()
    later = gain * np.random.default_rng(0).lognormal(0, 1, gain.shape)
    planned, measured = (isacnet.from_channels(own, 2.0, 8e-14) for own in (gain, later))
    allocation = isacnet.allocate(planned)
    with pytest.raises(isacnet.InputError, match="with_roles_of"):
        score(measured, allocation)
    kept = isacnet.from_channels(later, 2.0, 8e-14, serves=planned.serves, pilot_index=planned.pilot_index)
    for network in (measured.with_roles_of(planned), planned.with_gains(later)):
        np.testing.assert_allclose(score(network, allocation).sinr, score(kept, allocation).sinr)
    with pytest.raises(isacnet.InputError, match="the same UEs, APs and targets"):
        measured.with_roles_of(drop(num_ues=3))


def test_the_commands_simulate_an_error(cli):
    cli(f"label {SMALL} --split train --drops 3 --workers 1 --out labels")
    stored = isacnet.load_network("labels/drop-000001.npz")
    assert (stored.gain_error_db, stored.believed_gain_ratio.shape) == (4, (4, 6))
    cli("train --labels labels --set training.steps=2 --out labelled")
    cli(f"train {SMALL} --goal service --init bundled --set training.steps=2 --set training.pool_batches=1 --out run")
    assert json.loads(Path("run/model.json").read_text())["extended"]
    assert "expects an error of 4 dB" in " ".join(cli(f"allocate {SMALL} --goal service --checkpoint run").split())

    policies = "--policies gnn gnn:gain_error_db=0"
    cli(f"compare --sweep scenario.gain_error_db=0,6 {policies} --drops 3 --trials 0 --workers 1 --out sweep")
    exact, wrong = (
        [policy["mean_min_rate_bps"] for policy in own["policies"].values()]
        for own in json.loads(Path("sweep/summary.json").read_text())["summaries"]
    )
    assert exact[0] == exact[1] > wrong[0] > wrong[1]
    Path("sites.csv").write_text("x,y\n0,0\n100,0\n0,100\n90,90\n")
    assert "for the true gains" in " ".join(
        cli("coverage --aps sites.csv --set scenario.gain_error_db=4 --drops 1 --workers 1").split()
    )


def test_the_flag_states_how_far_to_trust_ones_own_gains(cli):
    np.savetxt("gains.csv", 10 * np.log10(drop().ue_gain()), delimiter=",")
    given = "--gains gains.csv --gains-unit gain-db"
    assert "uncertain by 4 dB" in cli(f"allocate {given} --gain-error-db 4 --out hedged.npz")
    assert "knows the long-term gains exactly" in " ".join(cli(f"allocate {given} --out trusting.npz").split())
    assert not np.allclose(*(np.load(f"{name}.npz")["data_power_w"] for name in ("hedged", "trusting")))
    assert "hedging only costs" in cli(f"compare {given} --gain-error-db 4 --policies gnn --workers 1")
    assert "to simulate wrong gains" in cli("allocate --gain-error-db 4 --no-forecast")
    cli(f"train {given} --gain-error-db 4 --set training.steps=1 --out run")
    assert json.loads(Path("run/model.json").read_text())["ranges"]["gain_error_db"] == [4, 4]


def test_a_users_model_is_trained_on_the_belief_and_scored_on_the_truth():
    class Hedging(torch.nn.Module):
        def __init__(self):
            super().__init__()
            self.weight, self.told = torch.nn.Parameter(torch.zeros(())), []

        def forward(self, graph):
            self.told.append(graph["ue"].gain_error_db.unique().item())
            kinds = ("ap", "serves", "ue"), ("ap", "lights", "target")
            return [self.weight * graph[kind].edge_attr[:, 0] - 3 for kind in kinds]

    data, module = isacnet.DropDataModule(WRONG, batch_size=2), isacnet.PowerControlModule(Hedging(), "sum-rate")
    trainer = lightning.Trainer(max_steps=1, logger=False, enable_checkpointing=False, limit_val_batches=0)
    trainer.fit(module, data)
    drops = data.training_batch(0).drops
    power_w = np.exp(-3) * drops.truth.budget_w
    power_w[..., 16:] = 0
    true, believed = (
        -isacnet.Goal("sum-rate").utility(c, power_w).mean().item() for c in (drops.truth, drops.coefficients)
    )
    assert trainer.callback_metrics["train/loss"].item() == pytest.approx(true, abs=1e-4) != believed
    assert module.model.told[-1] == 4
