"""Goals that are given as functions."""

import json
import math
from functools import partial
from pathlib import Path

import numpy as np
import pytest
import torch
from scipy import optimize

import isacnet
from isacnet import Goal
from isacnet.bench import peers
from isacnet.bench.utilities import UNSEEN, amplifier_heat, clean_echoes, throughput_and_jain
from isacnet.scoring.metrics import Scorer
from tests.helpers import DATA, assert_legal, drop, score

CODE = """
import pathlib
pathlib.Path("loaded").touch()

def thrifty(outcome):
    return outcome.rate_bps.log().mean(-1) - 0.05 * outcome.sent_w.sum(-1)
"""
SMALL = "--set scenario.num_aps=6 --set scenario.num_ues=4 --set scenario.num_targets=2"


def thrifty(outcome, price=0.05):
    return outcome.rate_bps.log().mean(-1) - price * outcome.sent_w.sum(-1)


def watts(allocation):
    return allocation.data_power_w.sum() + allocation.sensing_power_w.sum()


def test_an_outcome_holds_what_evaluate_gives():
    network, seen = drop(), []
    allocation, scorer = isacnet.allocate(network, "fpc"), Scorer(network)
    scorer.utility(Goal(lambda o: seen.append(o) or o.sinr.sum(-1), priority=np.arange(1, 17)), allocation)
    (outcome,), metrics = seen, score(network, allocation)
    for name in ("sinr", "rate_bps", "effective_sir"):
        np.testing.assert_allclose(getattr(outcome, name)[0], getattr(metrics, name), rtol=1e-9)
    np.testing.assert_allclose(outcome.sent_w[0], metrics.ap_load * network.ap_power_w)
    np.testing.assert_allclose(outcome.priority[0], np.arange(1, 17))
    with_echoes, without = (scorer.utility(Goal("sum-rate", sensing_weight=w), allocation) for w in (1, 0))
    assert outcome.beam_snr.log1p().mean().item() == pytest.approx(with_echoes - without)


@pytest.mark.parametrize("floor_db", [None, -6.0])
@pytest.mark.parametrize("utility", [thrifty, throughput_and_jain, clean_echoes])
def test_optimal_agrees_with_slsqp(utility, floor_db):
    network = drop(3, num_aps=5, num_ues=3, num_targets=2, aps_per_ue=2, transmitters_per_target=2)
    goal, scorer = Goal(utility, sir_floor_db=floor_db), Scorer(network)
    c = scorer.coefficients

    def powers(x):
        return torch.tensor(np.exp(x)).view(c.ap.shape) * c.budget_w

    def slack(x):
        sir = isacnet.effective_sir(c, powers(x)).log() - (floor_db or -99) * math.log(10) / 10
        return np.append(2 - c.by_ap(powers(x)), sir)

    found = optimize.minimize(
        lambda x: -goal.utility(c, powers(x)).item(),
        np.full(c.ap.numel(), -3.0),
        method="SLSQP",
        bounds=[(-25, 0)] * c.ap.numel(),
        constraints={"type": "ineq", "fun": slack},
        options={"maxiter": 300, "ftol": 1e-9},
    )
    best = isacnet.allocate(network, "optimal", goal=goal)
    assert best.status == "ok"
    assert scorer.utility(goal, best) == pytest.approx(-found.fun, abs=5e-3)


@pytest.mark.parametrize("floor_db", [None, -5.0])
@pytest.mark.parametrize("utility", [*UNSEEN, "energy-efficiency"])
def test_the_bundled_gnn_reaches_the_optimum(utility, floor_db):
    network, goal = drop(1), Goal(utility, sir_floor_db=floor_db)
    ours, best = (isacnet.allocate(network, policy, goal=goal) for policy in ("gnn", "optimal"))
    assert_legal(network, ours)
    assert Scorer(network).worth(goal, ours) > 0.99 * Scorer(network).worth(goal, best)


def test_a_price_on_power_lowers_it_under_every_policy_and_leaves_idle_beams_off():
    network = drop()
    for policy in ("gnn", "gradient", "optimal"):
        cheap, dear = (isacnet.allocate(network, policy, goal=partial(thrifty, price=price)) for price in (0.05, 2))
        assert watts(dear) < 0.2 * watts(cheap)
        assert not dear.sensing_power_w.any()


@pytest.mark.parametrize("floor_db", [None, -1.0, 30.0])
def test_newton_steps_finish_what_the_rounds_leave(floor_db):
    network, goal = drop(1), Goal(amplifier_heat, sir_floor_db=floor_db)
    ours, best = isacnet.allocate(network, goal=goal, rounds=2), isacnet.allocate(network, "optimal", goal=goal)
    assert (ours.used_fallback, ours.status) == (True, best.status)
    assert Scorer(network).utility(goal, ours) == pytest.approx(Scorer(network).utility(goal, best), abs=0.02)


@pytest.mark.parametrize("policy", ["gnn", "optimal"])
def test_a_search_that_stalls_at_a_corner_says_so(policy):
    network = drop(num_aps=8, num_ues=6)
    cornered = isacnet.allocate(network, policy, goal=lambda o: o.rate_bps.amin(-1).log())
    rounded = isacnet.allocate(network, policy, goal=lambda o: -(-50 * o.rate_bps.log()).logsumexp(-1) / 50)
    assert (cornered.settled, rounded.settled) == (False, True)
    assert any("round them off" in note for note in cornered.notes)


def test_a_utility_that_is_not_on_a_log_scale_is_warned_of():
    with pytest.warns(isacnet.IsacnetWarning, match="not on a log scale"):
        isacnet.allocate(drop(num_ues=3), "fpc", goal=lambda o: o.rate_bps.sum(-1))


def test_priorities_follow_their_ues_past_a_coverage_hole():
    arrays = drop().arrays()
    arrays["ue_covariance"][2] = 0
    goal = Goal(lambda o: (o.priority * o.rate_bps.log()).mean(-1), priority=np.where(np.arange(16) == 9, 50, 1))
    network = isacnet.Network(**arrays)
    with pytest.warns(isacnet.IsacnetWarning, match="no AP reaches UE 2"):
        ours, plain = (isacnet.allocate(network, goal=own) for own in (goal, "proportional-fair"))
    assert (score(network, ours).rate_bps / score(network, plain).rate_bps.clip(1)).argmax() == 9


def test_it_matches_or_beats_two_published_programs():
    stored = np.load(DATA / "peers.npz")
    ours = peers.mbit_per_joule(stored["energy_gain"][0], stored["energy_noise_w"].item())
    assert stored["energy_mbit_per_j"][0] <= ours < 1.01 * stored["energy_mbit_per_j"][0]
    ours = peers.sum_se(stored["sum_rate_covariance"][0], stored["sum_rate_noise_w"].item())
    assert stored["sum_rate_se"][0] <= ours < 1.1 * stored["sum_rate_se"][0]


def test_energy_efficiency_is_the_log_of_the_bits_per_joule():
    network, goal = drop(), Goal("energy-efficiency", amplifier_efficiency=0.3, fixed_power_w=2)
    allocation = isacnet.allocate(network, goal=goal)
    bits_per_joule = score(network, allocation).rate_bps.sum() / (watts(allocation) / 0.3 + 2 * 16)
    assert Scorer(network).worth(goal, allocation) == pytest.approx(bits_per_joule)
    with pytest.raises(isacnet.InputError, match="fixed_power_w is for the goal energy-efficiency, not for service"):
        Goal("service", fixed_power_w=1)


@pytest.mark.parametrize("policy", ["gnn", "gradient", "optimal"])
@pytest.mark.parametrize(
    ("utility", "message"),
    [
        (lambda o: o.rate_bps.log(), r"has shape \[1, 16\], but must be \[B\]"),
        (lambda o: o.rate_bps.log().mean(), r"has shape \[\]"),
        (lambda o: (o.rate_bps - 1e12).log().mean(-1), r"is not finite \(nan\)"),
        (lambda o: o.rate_bps.detach().log().mean(-1), "has no gradient"),
        (lambda o: (o.rate_bps > 1e6).double().mean(-1), "has no gradient"),
        (lambda o: o.rate_bps.floor().mean(-1), "has no gradient"),
        (lambda o: (o.sinr - o.sinr).sqrt().sum(-1), "gradient that is not finite"),
        (lambda o: 3.0, "gives a float"),
        (lambda o: o.rates.sum(-1), r"fails \(AttributeError"),
    ],
)
def test_a_wrong_utility_gets_one_message(policy, utility, message):
    with pytest.raises(isacnet.InputError, match=f"the utility of the goal test_own_goals.py:<lambda> .*{message}"):
        isacnet.allocate(drop(), policy, goal=utility)


def test_a_subclass_with_its_own_utility_is_refused():
    class Mine(Goal):
        def utility(self, coefficients, power_w):
            return -power_w.sum((1, 2))

    for call in (partial(isacnet.allocate, drop()), partial(isacnet.compare, [drop()]), partial(isacnet.plan, drop())):
        with pytest.raises(isacnet.InputError, match=r"Mine has a `utility` of its own.*Goal\(function\)"):
            call(goal=Mine("balanced"))


def test_goals_are_equal_when_their_code_and_its_values_are():
    def priced(price):
        return Goal(lambda outcome: thrifty(outcome, price))

    assert priced(0.1) == priced(0.1) != priced(0.2)
    assert Goal(thrifty) == Goal(**Goal(thrifty).record()) != Goal(thrifty, sir_floor_db=0)
    assert Goal(partial(thrifty, price=1)) != Goal(partial(thrifty, price=2))


def test_roles_and_plans_pursue_it():
    network, goal = drop(num_aps=8, num_ues=5, num_targets=2), Goal(thrifty)
    given, chosen = (isacnet.plan(network, goal=goal, choose_roles=on, forecast=False) for on in (False, True))
    assert Scorer(chosen.network).utility(goal, chosen.allocation) > Scorer(network).utility(goal, given.allocation)
    assert "thrifty" in chosen.assumptions["Goal"]


def test_every_command_takes_it_and_no_stored_result_loads_it(cli):
    Path("code").mkdir()
    Path("code/mine.py").write_text(CODE)
    goal = "--goal code/mine.py:thrifty"
    assert "mine.py:thrifty" in cli(f"allocate {goal} {SMALL} --no-forecast --out plan.json")
    cli(f"label {goal} {SMALL} --drops 2 --workers 2 --out labels")
    cli(f"train {goal} {SMALL} --set training.steps=2 --set training.pool_batches=1 --out run")
    cli(f"compare {goal} --labels labels --checkpoint run --policies gnn --trials 0 --workers 1 --out out")
    summary = json.loads(Path("out/summary.json").read_text())
    assert summary["goal"]["name"] == "mine.py:thrifty"
    assert 0.9 < summary["policies"]["gnn"]["share_of_optimum"]["mean"] < 1.001
    for name in ("labels/labels.json", "run/model.json", "run/config.yaml", "plan.json", "out/report.html"):
        assert "mine.py:thrifty" in Path(name).read_text()
        assert "code/" not in Path(name).read_text()

    Path("mine.py").write_text(CODE)
    Path("loaded").unlink()
    cli("compare --redraw --out out")
    assert len(isacnet.DropDataset("labels")[0]["ap", "serves", "ue"].y) == 16
    assert "never loaded from a config or a result" in cli("compare --labels labels", status=2)
    assert "--goal mine.py:thrifty" in cli("allocate --config run/config.yaml", status=2)
    assert "trained for mine.py:thrifty and cannot serve" in cli("allocate --checkpoint run", status=2)
    assert not Path("loaded").exists()

    Path("mine.py").write_text(CODE.replace("0.05", "0.5"))
    assert "another version of the goal" in cli("compare --labels labels --goal mine.py:thrifty", status=2)
