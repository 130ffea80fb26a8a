import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import torch
from hypothesis import given
from scipy.linalg import block_diag
from scipy.optimize import minimize

import isacnet
from isacnet import Goal
from isacnet.physics.formulas import measure
from isacnet.scoring.metrics import Scorer
from isacnet.support import sizes
from tests.helpers import REFERENCES, assert_legal, drop, reference, score, small_networks

# From the implementation that made the reference networks: U at their powers, and the best U that it found.
EXPECTED = dict(
    zip(REFERENCES, [(-2.2302, 2.3339), (-5.7115, 1.5014), (-9.2340, 0.7872), (4.4363, 4.6672)], strict=True)
)
SERVICE = Goal("service")


def share(network, goal, policy="gnn", **options):
    scorer = Scorer(network)
    ours, best = (
        isacnet.allocate(network, policy, goal=goal, **options),
        isacnet.allocate(network, "optimal", goal=goal),
    )
    return scorer.worth(goal, ours) / scorer.worth(goal, best)


@pytest.mark.parametrize("name", REFERENCES)
def test_the_utility_and_its_optimum_match_the_reference(name):
    (network, stored), (at_given, best) = reference(name), EXPECTED[name]
    scorer, given = Scorer(network), isacnet.Allocation(stored["data_power_w"], stored["sensing_power_w"])
    assert scorer.utility(SERVICE, given) == pytest.approx(at_given, abs=1e-3)
    for policy, most in (("optimal", 2e-3), ("gnn", 0.01), ("gradient", 0.01)):
        assert scorer.utility(SERVICE, isacnet.allocate(network, policy, goal=SERVICE)) == pytest.approx(best, abs=most)


def test_each_ues_demand_enters_as_written_and_optimal_agrees_with_slsqp():
    network = drop(num_aps=3, num_ues=3, num_targets=0, aps_per_ue=2)
    wanted, priority = np.array([1e6, 3e7, 8e6]), np.array([1, 0.5, 4])
    goal, scorer = Goal("service", wanted_rate_bps=wanted, priority=priority), Scorer(network)

    def spread(shares):
        power = np.zeros((3, 3))
        power[network.serves] = 2 * shares
        return power

    def utility(power):
        x = scorer.metrics(power).rate_bps / wanted + 0.02
        return np.mean(priority * (np.log(x) - 4 * np.log1p(x**-3)))

    budgets = {"type": "ineq", "fun": lambda shares: 2 - spread(shares).sum(axis=0)}
    found = minimize(lambda s: -utility(spread(s)), np.full(6, 0.2), bounds=[(1e-9, 1)] * 6, constraints=budgets)
    best = isacnet.allocate(network, "optimal", goal=goal)
    assert scorer.utility(goal, best) == pytest.approx(utility(best.data_power_w))
    assert utility(best.data_power_w) == pytest.approx(-found.fun, abs=2e-3)
    assert share(network, goal) > 0.98


def test_the_slopes_are_the_utilitys_derivatives():
    c = isacnet.link_coefficients(drop())
    terms = Goal("service", wanted_rate_bps=np.linspace(1e6, 2e7, 16), priority=np.arange(1, 17)).terms(c)
    level, power = torch.linspace(-9, 4, 16).double().view(1, 1, -1).requires_grad_(), c.budget_w.requires_grad_()
    now = measure(c, power)._replace(log_sinr=level)
    by_level, by_power = torch.autograd.grad(terms.utility(c, now), (level, power))
    slopes = terms.slopes(c, now)
    torch.testing.assert_close((slopes.sinr_gain, slopes.power_gain), (by_level, by_power))


def joined(first, second):
    """Two networks with no path between them."""
    arrays = {name: getattr(first, name) for name in ("noise_w", "pilot_power_w", "pilot_length")}
    arrays |= {name: np.append(getattr(first, name), getattr(second, name)) for name in ("pilot_index", "ap_power_w")}
    for name in (
        "serves",
        "illuminates",
        "listens",
        "target_gain",
        "ue_covariance",
        "beam_covariance",
        "target_steering",
    ):
        a, b = (np.asarray(getattr(network, name)) for network in (first, second))
        if a.ndim == 2:
            arrays[name] = block_diag(a, b)
        else:
            arrays[name] = both = np.full(
                (len(a) + len(b), a.shape[1] + b.shape[1], *a.shape[2:]), a.ndim == 3, complex
            )
            both[: len(a), : a.shape[1]], both[len(a) :, a.shape[1] :] = a, b
    return isacnet.Network(**arrays)


@pytest.mark.parametrize("size", [16, 100])
@pytest.mark.parametrize("beyond", [12, 0], ids=["blocks", "edge lists"])
def test_a_second_network_with_no_path_to_the_first_changes_none_of_its_powers(monkeypatch, size, beyond):
    monkeypatch.setattr(sizes, "BLOCKS_PER_NEIGHBOUR", beyond)
    first = drop(0, num_aps=size, num_ues=size, pilot_power_w=0.1)
    second = drop(1, num_aps=70, num_ues=120, num_targets=9, aps_per_km2=5, aps_per_ue=6, ap_power_w=20)
    alone, beside = (isacnet.allocate(network, goal="service") for network in (first, joined(first, second)))
    np.testing.assert_allclose(beside.data_power_w[:size, :size], alone.data_power_w, rtol=1e-3, atol=1e-7)
    np.testing.assert_allclose(beside.sensing_power_w[:4, :size], alone.sensing_power_w, rtol=1e-3, atol=1e-7)
    tied = (isacnet.allocate(network, goal="balanced") for network in (first, joined(first, second)))
    assert not np.allclose(*(allocation.data_power_w[:size, :size] for allocation in tied), rtol=0.1, atol=1e-3)


@given(small_networks())
def test_the_runtime_equals_torch_and_the_powers_are_legal_and_beat_the_rule(network):
    quick, plain = (isacnet.allocate(network, goal="service", runtime=on) for on in (True, False))
    assert_legal(network, quick)
    np.testing.assert_allclose(quick.data_power_w, plain.data_power_w, rtol=5e-3, atol=1e-7)
    scorer = Scorer(network)
    assert scorer.utility(SERVICE, quick) > scorer.utility(SERVICE, isacnet.allocate(network, "fpc")) - 0.01


def test_more_rounds_lead_to_the_optimum():
    network = drop(num_ues=32)
    assert share(network, SERVICE, rounds=1) < share(network, SERVICE) < share(network, SERVICE, rounds=100) + 1e-4
    assert share(network, SERVICE, rounds=100) > 0.9995


@pytest.mark.parametrize("seed", [3, 4, 17, 21])
def test_a_floor_is_met_and_is_said_not_to_be_local(seed):
    network = drop(seed)
    goal = Goal("service", sir_floor_db=10 * np.log10(isacnet.sir_ceiling(network)) - 0.5)
    assert "not local" in isacnet.allocate(network, goal=goal).notes[-1]
    assert share(network, goal) > 0.97


@pytest.mark.parametrize("seed", [4, 32, 57])
def test_the_programs_go_on_where_a_floor_starves_some_ues(seed):
    network = drop(seed)
    goal = Goal("service", sir_floor_db=10 * np.log10(isacnet.sir_ceiling(network)) - 0.1)
    assert score(network, isacnet.allocate(network, goal=goal)).rate_bps.min() < 1e4
    assert share(network, goal) > 0.98


def test_demands_follow_their_ues_past_a_coverage_hole():
    arrays, wanted = drop(num_ues=5).arrays(), np.array([1e6, 1e6, 1e6, 4e7, 1e6])
    arrays["ue_covariance"][1] = 0
    network, goal = isacnet.Network(**arrays), Goal("service", wanted_rate_bps=wanted)
    with pytest.warns(isacnet.IsacnetWarning, match="no AP reaches UE 1"):
        usual, raised = (score(network, isacnet.allocate(network, goal=g)).rate_bps for g in (SERVICE, goal))
        assert share(network, goal) > 0.98
    assert (raised / usual.clip(1)).argmax() == 3


def test_the_table_of_ues_states_demands_that_a_saved_network_keeps(cli):
    Path("aps.csv").write_text("x,y\n0,0\n200,0\n")
    Path("ues.csv").write_text("x,y,wanted_mbps,priority\n50,0,30,\n120,20,,3\n")
    flags = "allocate --goal service --wanted-mbps 4"
    printed = cli(f"{flags} --aps aps.csv --ues ues.csv --save-network n.npz --out a.json")
    cli(f"{flags} n.npz --out b.json")
    first, second = (json.loads(Path(name).read_text()) for name in ("a.json", "b.json"))
    stored = dict(np.load("n.npz"))
    assert stored.pop("format_version") == 3
    bare = isacnet.Network(
        **{name: value for name, value in stored.items() if name not in ("ue_wanted_rate_bps", "ue_priority")}
    )
    wanted = isacnet.allocate(bare, goal=Goal("service", wanted_rate_bps=[3e7, 4e6], priority=[1, 3]))
    assert first["data_power_w"] == second["data_power_w"] == wanted.data_power_w.tolist()
    rates = score(bare, wanted).rate_bps
    assert first["served_share"] == np.mean(rates >= [3e7, 4e6])
    assert first["percentile_5_rate_bps"] == pytest.approx(0.95 * rates.min() + 0.05 * rates.max())
    assert "UEs that get their wanted rate" in printed
    with pytest.raises(isacnet.InputError, match="different values of priority"):
        isacnet.allocate(isacnet.load_network("n.npz"), goal=Goal("service", priority=[1, 2]))

    Path("ues.csv").write_text("x,y,priority\n50,0,high\n")
    assert "line 2, column 'priority'" in cli(f"{flags} --aps aps.csv --ues ues.csv", status=2)
    assert "passed over" in cli("allocate --aps aps.csv --ues ues.csv")


@pytest.mark.parametrize(
    ("name", "terms", "message"),
    [
        ("service", {"wanted_rate_bps": -1}, "must be from 1 to"),
        ("service", {"priority": [1, float("nan")]}, r"priority\[1\] is not a finite"),
        ("service", {"priority": [1, 2]}, "2 values of priority, but the network has 16 UEs"),
        ("service", {"fairness": 0.5}, "no fairness"),
        ("balanced", {"wanted_rate_bps": 1e6}, "for the goal service"),
    ],
)
def test_bad_demands_are_refused(name, terms, message):
    with pytest.raises(isacnet.InputError, match=message):
        isacnet.allocate(drop(), goal=Goal(name, **terms))


def test_a_users_model_sees_the_demands_in_a_graph_of_the_usual_width():
    network, priority = drop(), np.linspace(1, 2, 16)
    usual, own = (
        isacnet.to_graph(network, "service"),
        isacnet.to_graph(network, Goal("service", wanted_rate_bps=2.5e7, priority=priority)),
    )
    assert own["ue"].x.shape == isacnet.to_graph(network)["ue"].x.shape
    np.testing.assert_allclose(
        (own["ue"].x - usual["ue"].x)[:, 3:5].T, [np.full(16, -0.5), np.log(priority) / 2], atol=1e-5
    )


def test_labels_training_roles_and_comparisons_take_it(cli):
    goal = "--goal service --wanted-mbps 5 --set scenario.num_ues=6"
    cli(f"label {goal} --drops 2 --workers 1 --out labels")
    cli(f"train {goal} --set training.steps=30 --set training.pool_batches=3 --set model.width=8 --out run")
    cli(f"train {goal} --init bundled --set training.steps=2 --out tuned")
    printed = cli(
        "compare --labels labels --policies gnn fpc --checkpoint run --choose-roles --trials 100 --workers 1 --out out"
    )
    assert "Sensing in detail: glrt-local" in printed
    ours = json.loads(Path("out/summary.json").read_text())["policies"]["gnn (given roles)"]
    networks = [isacnet.load_network(path) for path in sorted(Path("labels").glob("*.npz"))]
    made = isacnet.allocate_many(networks, goal=Goal("service", wanted_rate_bps=5e6), checkpoint="run")
    rates = np.concatenate([score(*pair).rate_bps for pair in zip(networks, made, strict=True)])
    assert ours["served_share"] == pytest.approx(np.mean(rates >= 5e6))
    assert ours["percentile_5_rate_bps"] == pytest.approx(np.percentile(rates, 5), rel=1e-3)
    assert ours["share_of_optimum"]["mean"] > 0.95
    assert "cannot serve balanced" in cli("allocate --goal balanced --checkpoint run", status=2)
    assert "model of their own" in cli("train --goal service --init bundled-max-min --out mixed", status=2)


def test_precoders_can_be_mixed_in_a_batch():
    config = isacnet.load_config("operator")
    networks = [isacnet.simulate(config, split="validation")]
    mixed = [replace(networks[0], precoder="mr"), networks[0]]
    for network, together in zip(mixed, isacnet.allocate_many(mixed, config=config), strict=True):
        np.testing.assert_allclose(together.data_power_w, isacnet.allocate(network, config=config).data_power_w)
