"""A call has one goal. Naming what is in force, or reordering the policies, changes no result."""

import json
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import isacnet
from isacnet.roles import choose
from tests.helpers import DATA, drop

pytestmark = pytest.mark.filterwarnings("ignore::isacnet.IsacnetWarning")

SITES = np.array([[0, 0], [120, 10], [20, 130], [140, 150], [70, 60]])
GOALS = [
    {"name": "service", "wanted_rate_bps": 9e6, "sensing_weight": 1.0, "priority": 2.0},
    {"name": "balanced", "fairness": 0.7, "sensing_weight": 0.5},
    {"name": "max-min", "sensing_weight": 0.2},
    {"name": "energy-efficiency", "fixed_power_w": 0.1},
]
OTHERS = ["fpc", "gnn:goal=sum-rate", "gnn:goal=service,wanted_rate_bps=1e6", "gnn:goal=max-min"]


def figures(comparison):
    skipped = ("time_s", "label", "policy")
    return {row["policy"]: {key: value for key, value in row.items() if key not in skipped} for row in comparison.rows}


@settings(max_examples=12)
@given(st.sampled_from(GOALS), st.sampled_from([{}, {"sir_floor_db": -9}]), st.permutations(OTHERS), st.integers(0, 99))
def test_naming_what_is_in_force_and_reordering_change_nothing(goal, floor, others, seed):
    config = isacnet.load_config("paper", {f"goal.{key}": value for key, value in goal.items()} | floor)
    network, name = drop(seed, num_aps=8, num_ues=5, num_targets=2), goal["name"]
    plain = figures(isacnet.compare([network], ["gnn", *OTHERS], config=config, trials=0))
    for policy, named in (
        (f"gnn:goal={name},", {"config": config}),
        ("gnn", {"config": config, "goal": name}),
        ("gnn", {"config": config, "goal": isacnet.Goal(name)}),
        ("gnn", {"config": isacnet.load_config(config, {"goal": name})}),
    ):
        found = figures(isacnet.compare([network], [*others, policy], trials=0, **named))
        assert found == {policy if key == "gnn" else key: row for key, row in plain.items()}


def test_a_map_holds_all_policies_to_the_calls_rate_and_detector_in_any_order():
    options = {"wanted_mbps": 50, "drops": 2, "random_ues": 4, "random_targets": 1, "square_m": 200}
    maps = [isacnet.coverage(SITES, policies=["gnn:goal=max-min", "gnn"][::way], **options) for way in (1, -1)]
    assert [own.wanted_rate_bps for own in maps] == [5e7, 5e7]
    assert maps[0].summary == maps[1].summary
    assert maps[0].assumptions == maps[1].assumptions


def test_a_flag_or_a_file_that_names_the_goal_keeps_the_configs_terms(cli):
    Path("fast.yaml").write_text("goal: {name: service, wanted_rate_bps: 5.0e+7}\n")
    Path("child.yaml").write_text("extends: fast.yaml\ngoal: service\n")
    for flags in ("fast.yaml --goal service", "child.yaml", "fast.yaml --policy gnn:goal=max-min"):
        assert "UEs that get 50 Mb/s" in cli(f"allocate --no-forecast --config {flags}")
    assert "UEs that get 2.5 Mb/s" in cli("allocate --no-forecast --config fast.yaml --goal balanced")


@pytest.mark.parametrize("goal", ["service", None])
def test_a_swept_weight_reaches_a_policy_that_names_its_goal(goal):
    sweep = isacnet.compare([drop()], ["gnn:goal=service"], goal=goal, sweep={"goal.sensing_weight": [0, 2]}, trials=0)
    without, heavy = (own.rows[0]["sensing_power_share"] for own in sweep.comparisons)
    assert (without, heavy > 0.2) == (0, True)


def test_a_weight_that_no_policy_takes_is_warned_of():
    with pytest.warns(isacnet.IsacnetWarning, match="sensing_weight is for the goal max-min, which no policy pursues"):
        isacnet.plan(drop(), policy="gnn:goal=service", sensing_weight=1, forecast=False)


def test_one_column_has_one_wanted_rate():
    network, goal = drop(), isacnet.Goal("service", wanted_rate_bps=6e6)
    rows = isacnet.compare([network], ["gnn", "gnn:wanted_rate_bps=1e3"], goal=goal, trials=0).rows
    for row, wanted in zip(rows, (6e6, 1e3), strict=True):
        allocation = isacnet.allocate(network, goal=goal.changed(wanted_rate_bps=wanted))
        assert row["served_share"] == (isacnet.evaluate(network, *powers(allocation)).rate_bps >= 6e6).mean() < 1


def powers(allocation):
    return allocation.data_power_w, allocation.sensing_power_w


@pytest.mark.parametrize("call", ["plan", "policy", "compare", "coverage"])
def test_roles_are_chosen_with_the_model_that_was_given(monkeypatch, call):
    run, network, used = DATA / "version-1" / "run", drop(num_aps=6, num_ues=3, num_targets=2), []
    search = choose.searched
    monkeypatch.setattr(choose, "searched", lambda net, model, *more: used.append(model) or search(net, model, *more))
    if call == "plan":
        isacnet.plan(network, checkpoint=run, choose_roles=True, forecast=False)
    elif call == "policy":
        isacnet.plan(network, policy=f"gnn:checkpoint={run}", choose_roles=True, forecast=False)
    elif call == "compare":
        isacnet.compare([network], ["fpc", "gnn"], checkpoint=run, choose_roles=True, trials=0)
    else:
        options = {"drops": 1, "random_ues": 2, "random_targets": 0, "square_m": 200, "goal": "max-min"}
        isacnet.coverage(SITES, policies=["fpc", "gnn"], checkpoint=run, choose_roles=True, **options)
    width = json.loads((run / "model.json").read_text())["architecture"]["width"]
    assert [own.model.settings.width for own in used] == [width] != [isacnet.load_model().settings.width]
