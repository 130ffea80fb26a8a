import json
from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

import isacnet
from isacnet import Goal, InputError, allocate
from isacnet.bench.constraints import CASES, least_rate_bps
from isacnet.models.resolve import resolve
from isacnet.policies.constrained.problem import Problem
from isacnet.policies.gnn.under_constraints import engine_for
from isacnet.scoring.metrics import Scorer
from isacnet.support.text import listed
from tests.helpers import assert_legal, drop, score, small_networks

SEARCHES = ["gnn", "optimal", "gradient"]
TOLERANCE = 10 ** (-0.01 / 10)


def small(seed=0, **more):
    return drop(seed, **{"num_aps": 8, "num_ues": 6, "num_targets": 2, "pilot_length": 3} | more)


def least_sinr(network, rate_bps):
    return np.expm1(np.asarray(rate_bps) / network.bps_per_nat)


def total_w(allocation):
    return allocation.data_power_w.sum() + allocation.sensing_power_w.sum()


def cone_program(network, sinr):
    """The least power for MR, from the covariances by the textbook's closed form. None if there is none."""
    covariance = network.ue_covariance / network.noise_w
    energy, same = network.pilot_length * network.pilot_power_w, network.pilot_index[:, None] == network.pilot_index
    inverse = np.linalg.inv(energy * np.einsum("ki,imab->kmab", same, covariance) + np.eye(network.num_antennas))
    ue, ap = network.serves.nonzero()
    known = energy * covariance[ue, ap] @ inverse[ue, ap] @ covariance[ue, ap]
    size = np.einsum("eaa->e", known).real
    spread = np.einsum("keab,eba->ke", covariance[:, ap], known).real / size
    mean = energy * np.einsum("keab,eba->ke", covariance[:, ap], inverse[ue, ap] @ covariance[ue, ap]) / np.sqrt(size)
    mean *= same[:, ue]
    unit = np.sqrt(sinr[ue] / np.bincount(ue, size)[ue])
    x = cp.Variable(len(ue), nonneg=True)
    root = cp.multiply(unit, x)
    limits = [cp.norm(root[ap == m]) <= np.sqrt(network.ap_power_w[m]) for m in np.unique(ap)]
    for k in range(network.num_ues):
        leaks = np.array([mean[k] * (ue == i) for i in range(network.num_ues) if i != k])
        parts = [cp.multiply(np.sqrt(spread[k]), root), leaks.real @ root, leaks.imag @ root, np.ones(1)]
        limits.append(cp.norm(cp.hstack(parts)) <= (mean[k].real * (ue == k)) @ root / np.sqrt(sinr[k]))
    problem = cp.Problem(cp.Minimize(cp.norm(root) / np.linalg.norm(unit)), limits)
    problem.solve(cp.CLARABEL)
    return None if x.value is None else float(np.sum((unit * x.value) ** 2))


@pytest.mark.parametrize(("seed", "demand", "pilot_power_w"), [(0, 0.5, 1e-4), (1, 0.9, 1e-4), (2, 0.9, 0.1)])
def test_the_least_power_is_that_of_a_cone_program(seed, demand, pilot_power_w):
    network = drop(seed, pilot_power_w=pilot_power_w)
    rate_bps = least_rate_bps(network, demand) * np.random.default_rng(seed).uniform(0.7, 1, network.num_ues)
    least_w = cone_program(network, least_sinr(network, rate_bps))
    for policy, slack in ("optimal", 2e-4), ("gnn", 5e-3), ("gradient", 2e-2):
        allocation = allocate(network, policy, goal=Goal("least-power", min_rate_bps=rate_bps))
        assert (allocation.status, allocation.notes, allocation.settled) == ("ok", (), True)
        assert total_w(allocation) == pytest.approx(least_w, rel=slack)
        assert (score(network, allocation).rate_bps >= rate_bps * (1 - 1e-5)).all()


@pytest.mark.parametrize("policy", SEARCHES)
def test_rates_that_no_powers_meet_are_proven_so_and_all_ues_get_the_same_part(policy):
    network = small()
    rate_bps = least_rate_bps(network, 1) * np.array([1, 2, 1, 2, 1, 2])
    assert cone_program(network, least_sinr(network, rate_bps)) is None
    allocation = allocate(network, policy, goal=Goal("least-power", min_rate_bps=rate_bps))
    assert allocation.status == "constraints-unreachable"
    part = (score(network, allocation).sinr / least_sinr(network, rate_bps)).min()
    assert allocation.margins == {"min_rate": pytest.approx(np.log(part), abs=1e-4)}
    assert cone_program(network, 0.999 * part * least_sinr(network, rate_bps))
    assert cone_program(network, 1.012 * part * least_sinr(network, rate_bps)) is None


def test_the_ue_that_holds_the_others_down_is_named():
    network = small()
    gain = network.ue_gain().copy()
    gain[4] *= 1e-3
    network = replace(network.with_gains(gain), ue_name=np.array(list("abcdef")))
    note = allocate(network, goal=Goal("sum-rate", min_rate_bps=2e6)).notes[0]
    assert note.endswith(f"held down by {listed('UE', network.ue_name, [4])}")


@pytest.mark.parametrize("policy", ["gnn", "optimal"])
@pytest.mark.parametrize(("demand", "status"), [(0.998, "ok"), (1.02, "constraints-unreachable")])
def test_the_verdict_is_sharp_at_the_highest_common_sinr(policy, demand, status):
    network = small(1)
    highest = score(network, allocate(network, "optimal", None)).sinr.min()
    goal = Goal("sensing-first", min_rate_bps=network.bps_per_nat * np.log1p(demand * highest))
    assert allocate(network, policy, goal=goal).status == status


@settings(max_examples=20)
@given(
    small_networks(),
    st.sampled_from(["least-power", "sum-rate", "balanced", "max-min", "service", "energy-efficiency"]),
    st.sampled_from([0.01, 0.6, 0.95, 1.5, 50]),
    st.sampled_from([None, -5.0]),
)
@pytest.mark.filterwarnings("ignore::isacnet.IsacnetWarning")
def test_the_status_is_what_the_exact_formulas_say(network, name, demand, floor_db):
    rate_bps = least_rate_bps(network, demand)
    allocation = allocate(network, goal=Goal(name, min_rate_bps=max(rate_bps, 1e-6), sir_floor_db=floor_db))
    assert_legal(network, allocation)
    is_met = (score(network, allocation).sinr >= TOLERANCE * least_sinr(network, max(rate_bps, 1e-6))).all()
    assert is_met == (not allocation.status.startswith("constraints"))
    if floor_db is None and rate_bps > 1e-6:
        assert allocation.status == ("ok" if demand < 1 else "constraints-unreachable")


@pytest.mark.parametrize("case", CASES[2:], ids=lambda case: case.name)
def test_the_rounds_reach_the_optimum_under_any_constraint(case):
    network = small(2)
    goal, scorer = case.goal(network, least_rate_bps(network, case.demands[0])), Scorer(network)
    ours, best, free = (allocate(network, goal=goal), allocate(network, "optimal", goal=goal), goal.unconstrained)
    assert (ours.status, best.status) == ("ok", "ok")
    assert 0.99 < scorer.worth(goal, ours) / scorer.worth(goal, best) < 1.005
    if goal.constraints:
        # The constraint of the user's must bite, or this shows nothing.
        (name, _), *_ = goal.constraints
        assert scorer.margins(goal, allocate(network, goal=free.changed(min_rate_bps=goal.min_rate_bps)))[name] < -0.01


@pytest.mark.parametrize("policy", SEARCHES)
def test_constraints_combine_with_each_other_and_with_the_floor(policy):
    network = small(3)
    limits = {"watts": lambda o: (0.05 / o.sent_w.sum(-1)).log(), "beams": lambda o: (o.beam_snr.sum(-1) / 2).log()}
    goal = Goal("proportional-fair", min_rate_bps=least_rate_bps(network, 0.03), constraints=limits, sir_floor_db=-6)
    allocation = allocate(network, policy, goal=goal)
    outcome = isacnet.outcome(network, allocation.data_power_w, allocation.sensing_power_w)
    assert allocation.status == "ok"
    assert outcome.effective_sir.min() >= TOLERANCE * 10**-0.6
    assert 0.97 < total_w(allocation) / 0.05 <= 1.0001
    for name, function in limits.items():
        assert allocation.margins[name] == pytest.approx(function(outcome).min().item(), abs=1e-4)


@pytest.mark.parametrize("policy", [*SEARCHES, "fpc", "opc"])
def test_an_impossible_constraint_is_missed_and_named(policy):
    goal = Goal("sum-rate", constraints={"loud": lambda o: (o.sent_w.sum(-1) / 1000).log()})
    allocation = allocate(small(), policy, goal=goal)
    assert allocation.status == "constraints-missed"
    assert allocation.margins["loud"] == pytest.approx(np.log(total_w(allocation) / 1000), abs=1e-4)
    assert any("loud is missed by" in note for note in allocation.notes)


def test_a_users_policy_is_judged_too():
    def silent(network, sir_floor_db):
        return 0.0 * network.serves, 0.0 * network.illuminates

    allocation = allocate(small(), silent, goal=Goal("sum-rate", min_rate_bps=1e5))
    assert (allocation.status, allocation.margins) == ("constraints-missed", {"min_rate": -np.inf})


def test_max_min_keeps_its_proof_under_a_rate_that_it_meets():
    network = small()
    allocation = allocate(network, goal=Goal(min_rate_bps=least_rate_bps(network, 0.3)))
    assert allocation.gap < 0.01
    assert allocation.margins["min_rate"] > 0


def test_the_ues_own_rates_hold_under_any_goal_and_the_goals_fills_the_gaps(tmp_path):
    network = small()
    rate_bps = least_rate_bps(network, 0.5)
    isacnet.save_network(
        replace(network, ue_min_rate_bps=[np.nan, rate_bps, 0, 0, rate_bps / 2, 0]), tmp_path / "n.npz"
    )
    assert np.load(tmp_path / "n.npz")["format_version"] == 6
    stated = isacnet.load_network(tmp_path / "n.npz")
    allocation = allocate(stated, goal=Goal("least-power", min_rate_bps=rate_bps / 4))
    assert score(stated, allocation).rate_bps[[0, 1, 4]] == pytest.approx(rate_bps * np.array([0.25, 1, 0.5]))
    assert allocation.data_power_w[[2, 3, 5]].sum() < 1e-3 * total_w(allocation)
    plain, own = isacnet.allocate_many([network, stated], goal="service")
    assert (plain.margins, own.status, list(own.margins)) == ({}, "ok", ["min_rate"])


def test_a_least_rate_in_a_coverage_hole_is_unreachable_and_the_others_are_served():
    network = small()
    rate_bps = least_rate_bps(network, 0.5)
    holed = network.with_gains(network.ue_gain() * (np.arange(6) != 2)[:, None])
    with pytest.warns(isacnet.IsacnetWarning, match="no AP reaches"):
        allocation = allocate(holed, goal=Goal("least-power", min_rate_bps=rate_bps))
    assert allocation.status == "constraints-unreachable"
    assert np.delete(score(holed, allocation).rate_bps, 2) == pytest.approx(rate_bps)
    with pytest.warns(isacnet.IsacnetWarning, match="no AP reaches"):
        spared = allocate(holed, goal=Goal("least-power", min_rate_bps=rate_bps * (np.arange(6) != 2)))
    assert spared.status == "partial-coverage"


def test_uncertain_gains_prove_nothing_and_true_ones_decide():
    network = small(gain_error_db=4)
    believed = network.believed()
    rate_bps = least_rate_bps(believed.with_gain_error(0), 0.5)
    assert allocate(believed, goal=Goal("least-power", min_rate_bps=100 * rate_bps)).status == "constraints-missed"
    on_belief, on_truth = (
        allocate(own, goal=Goal("least-power", min_rate_bps=rate_bps)) for own in (believed, network)
    )
    assert (on_belief.status, on_belief.settled) == ("ok", None)
    assert "for the believed gains" in on_belief.notes[-1]
    assert on_truth.status == "constraints-missed"
    true_part = score(network, on_truth).sinr.min() / least_sinr(network, rate_bps)
    assert on_truth.margins["min_rate"] == pytest.approx(np.log(true_part))


@pytest.mark.parametrize("name", ["least-power", "balanced", "service"])
def test_the_kernels_and_torch_follow_the_same_multipliers(name):
    network = small(1)
    limit = {"watts": lambda o: (0.5 / o.sent_w.sum(-1)).log()}
    goal = Goal(name, min_rate_bps=least_rate_bps(network, 0.5), constraints=limit, sir_floor_db=-8)
    problem = Problem(isacnet.link_coefficients(network), goal)
    ours, theirs = (engine_for(resolve(goal, runtime=runtime), problem).advance(4) for runtime in (True, False))
    live = problem.c.budget_w[0] > 0
    assert ours[0][live] == pytest.approx(theirs[0][live], abs=5e-3)
    assert ours[1:] == pytest.approx(theirs[1:], rel=0.02, abs=1e-3)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"name": "least-power"}, "needs a least rate"),
        ({"min_rate_bps": -1}, "min_rate_bps must be from 0"),
        ({"min_rate_bps": [1e6, 1e6]}, "has 2 values of min_rate_bps, but the network has 6 UEs"),
        ({"constraints": [torch.log]}, "must be a dict of functions"),
        ({"constraints": {"a": 2.0}}, "'a' must be a function"),
        ({"constraints": {"a": lambda o: o.sent_w < 1}}, "'a' gives a torch.bool"),
        ({"constraints": {"a": lambda o: o.sent_w.sum()}}, r"'a' has shape \[\], but must be \[B\] or \[B, n\]"),
        ({"constraints": {"a": lambda o: (-o.sinr).log()}}, "'a' is not a number"),
        ({"constraints": {"a": lambda o: o.sinr.detach()}}, "'a' has no gradient"),
        ({"constraints": {"a": lambda o: o.exposure}}, r"'a' fails \(AttributeError"),
    ],
)
def test_bad_constraints_are_refused_with_their_cause(keywords, message):
    with pytest.raises(InputError, match=message):
        allocate(small(), goal=Goal(**{"name": "sum-rate"} | keywords))


def test_tiles_and_the_controller_refuse_what_they_cannot_keep():
    with pytest.raises(InputError, match="no tile can keep a least rate"):
        isacnet.plan(goal="service", min_mbps=1, tiles=True)
    stated = replace(small(), ue_min_rate_bps=np.full(6, 1e5))
    with pytest.raises(InputError, match="no tile can keep a least rate"):
        isacnet.plan(stated, goal="service", tiles=True)
    with pytest.raises(InputError, match="the controller cannot keep a least rate"):
        isacnet.Controller(stated)


def test_a_plan_takes_the_rates_from_a_table_and_says_how_they_stand(cli, tmp_path):
    (tmp_path / "aps.csv").write_text("x,y\n0,0\n200,0\n0,200\n200,200\n")
    (tmp_path / "ues.csv").write_text("name,x,y,min_mbps\nAda,50,40,3\nBo,150,120,\nCy,90,180,1.5\n")
    command = "allocate --aps aps.csv --ues ues.csv --goal least-power --min-mbps"
    assert "Margin, min_rate" in cli(command, 1, "--out", "plan.json", "--out", "plan.npz", "--out", "plan.html")
    plan = json.loads((tmp_path / "plan.json").read_text())
    assert [ue["rate_mbps"] for ue in plan["ues"]] == pytest.approx([3, 1, 1.5])
    assert [ue["min_mbps"] for ue in plan["ues"]] == [3, 1, 1.5]
    assert "All constraints are met" in (tmp_path / "plan.html").read_text()
    said = cli(command, 500, "--out", "plan.npz")
    assert "constraints-unreachable" in said
    assert "Bo" in said
    assert "needs a least rate" in cli("allocate --goal least-power", status=2)


def test_in_a_comparison_a_miss_counts_as_zero(tmp_path):
    networks = [small(seed) for seed in range(3)]
    rates = [least_rate_bps(network, 1) for network in networks]
    goal = Goal("sum-rate", min_rate_bps=float(np.mean(sorted(rates)[:2])))
    result = isacnet.compare(networks, ["gnn", "fpc", "optimal", "gnn:goal=least-power"], goal=goal, trials=0)
    gnn, fpc, _, other = result.summary["policies"].values()
    assert (gnn["constraints_met"], gnn["constraints_unreachable_drops"]) == (pytest.approx(2 / 3), 1)
    assert other["constraints_met"] == pytest.approx(2 / 3)
    assert gnn["share_of_optimum"]["worst"] > 0.98
    missed = [row for row in result.rows if row["policy"] == "fpc" and row["share_of_optimum"] is not None]
    assert any(row["share_of_optimum"] == 0 < row["share_ignoring_floor"] for row in missed)
    assert fpc["constraints_met"] < gnn["constraints_met"]
    result.write(tmp_path / "out")
    assert "a constraint was missed by" in (tmp_path / "out" / "report.html").read_text()


SMALL = {"scenario.num_aps": 8, "scenario.num_ues": 4, "scenario.num_targets": 1}


def test_labels_name_a_constraint_and_never_load_it(cli, tmp_path):
    goal = Goal("sum-rate", min_rate_bps=1e4, constraints={"watts": lambda o: (1 / o.sent_w.sum(-1)).log()})
    assert isacnet.label(out=tmp_path / "set", overrides=SMALL, drops=2, goal=goal, policy="gnn")["ok"] == 2
    manifest = json.loads((tmp_path / "set" / "labels.json").read_text())
    assert (manifest["format_version"], manifest["goal"]["constraints"][0][0]) == (7, "watts")
    assert isacnet.label(out=tmp_path / "set", overrides=SMALL, drops=3, goal=goal, policy="gnn")["ok"] == 3
    assert "under constraints of your own (watts)" in cli("compare --labels set --trials 0", status=2)
    other = goal.changed(constraints={"watts": lambda o: (2 / o.sent_w.sum(-1)).log()})
    with pytest.raises(InputError, match="holds labels with another goal"):
        isacnet.label(out=tmp_path / "set", overrides=SMALL, drops=3, goal=other, policy="gnn")


def test_training_under_constraints_gives_a_model_that_serves_them(tmp_path):
    goal = Goal("least-power", min_rate_bps=2e6, constraints={"peak": lambda o: (1 / (o.sent_w + 1e-3)).log()})
    family = [{"batch_size": 6}]
    more = {"training.steps": 20, "training.validate_every": 20, "training.mix": family, "training.validation": family}
    isacnet.train(out=tmp_path / "run", overrides=SMALL | more, goal=goal)
    manifest = json.loads((tmp_path / "run" / "model.json").read_text())
    assert manifest["format_version"] == 7
    network = drop(1, num_aps=8, num_ues=4, num_targets=1)
    goal = goal.changed(min_rate_bps=least_rate_bps(network, 0.5))
    assert allocate(network, goal=goal, checkpoint=tmp_path / "run").status == "ok"
    with pytest.raises(InputError, match="cannot serve"):
        allocate(network, goal=goal, checkpoint="bundled-max-min")


def test_roles_can_bring_a_least_rate_within_reach():
    network = small(1)
    goal = Goal("least-power", min_rate_bps=least_rate_bps(network, 1.05))
    assert allocate(network, goal=goal).status == "constraints-unreachable"
    assert allocate(isacnet.choose_roles(network, goal), goal=goal).status == "ok"
