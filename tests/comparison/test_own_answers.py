"""A model is scored on its own answer, and the plain tricks get their due."""

from pathlib import Path

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

import isacnet
from tests.helpers import drop, score


class Fixed(torch.nn.Module):
    """Log shares that follow the edges' first feature."""

    def __init__(self, data, beams):
        super().__init__()
        self.shift = torch.nn.Parameter(torch.tensor([data, beams]))

    def forward(self, graph):
        target = graph["ap", "lights", "target"].edge_index[1]
        return graph["ap", "serves", "ue"].edge_attr[:, 0] + self.shift[0], self.shift[1] - 3.0 * target


@settings(max_examples=8)
@given(st.integers(0, 1000), st.floats(-15, 0), st.floats(-15, 0), st.sampled_from(["max-min", "balanced", "service"]))
def test_a_model_scores_as_a_function_that_returns_its_powers(seed, data, beams, goal):
    network, model = drop(seed, num_aps=8, num_ues=5, num_targets=3), Fixed(data, beams)
    own = isacnet.allocate(network, model, goal=goal, last_step=False)
    policies = {"model": model, "function": lambda *_: (own.data_power_w, own.sensing_power_w)}
    first, second = isacnet.compare([network], policies, goal=goal, trials=0).rows
    for column in "utility", "min_rate_bps", "floor_met", "power_w", "min_effective_sir_db":
        assert first[column] == pytest.approx(second[column], rel=1e-9)


def test_a_model_that_sends_nothing_gets_no_credit_for_the_last_step(tmp_path):
    junk = Fixed(-15.0, -3.0)
    found = isacnet.compare(policies={"junk": junk, "gnn": "gnn", "optimal": "optimal"}, drops=4, trials=0)
    mine, ours = (found.summary["policies"][name] for name in ("junk", "gnn"))
    assert mine["share_of_optimum"]["mean"] < 0.01 < 0.5 < mine["last_step"]["share_of_optimum"]["median"]
    assert mine["own_answer"]["share_of_optimum"] == mine["share_of_optimum"]
    assert ours["last_step"]["share_of_optimum"] == ours["share_of_optimum"]
    assert ours["own_answer"]["share_of_optimum"]["mean"] < ours["share_of_optimum"]["mean"]
    assert ours["share_of_optimum"]["mean_interval"][1] < 1.001
    assert "junk" not in found.summary["verdict"][0]
    assert " ± " in found.summary["verdict"][0]
    assert isacnet.allocate(drop(), junk).status == "ok"
    found.write(tmp_path / "out")
    page = (tmp_path / "out" / "report.html").read_text()
    assert "with the last step" in page
    assert all(f'href="{name}"' in page and (tmp_path / "out" / name).exists() for name in ("rates.pdf", "tables.tex"))


def test_a_users_model_and_the_bundled_one_stand_side_by_side(cli):
    isacnet.save_model(isacnet.load_model(), "mine")
    cli("compare --drops 1 --trials 0 --checkpoint mine --policies gnn:rounds=3 gnn:checkpoint=bundled --out a")
    labels = [line.split(",") for line in Path("a/results.csv").read_text().splitlines()]
    column = labels[0].index("label")
    assert [row[column] for row in labels[1:]] == ["gnn mine rounds=3 (max-min)", "gnn (max-min)"]
    both = isacnet.compare(policies=["gnn", "gnn:checkpoint=bundled"], model=Fixed(-3.0, -3.0), drops=1, trials=0).rows
    assert [row["label"] for row in both] == ["Fixed (max-min)", "gnn (max-min)"]
    assert both[0]["min_rate_bps"] < both[1]["min_rate_bps"]


def test_the_verdict_and_the_curves_name_one_detector(tmp_path):
    found = isacnet.compare(
        [drop(seed, num_aps=6, num_ues=3, num_targets=2) for seed in (0, 1)], ["gnn", "fpc"], trials=20
    )
    found.write(tmp_path / "out")
    assert found.summary["verdict"][2].endswith("detected by glrt.")
    assert "What the detector glrt sees" in (tmp_path / "out" / "report.html").read_text()


@pytest.mark.parametrize("policy", ["gnn", "fpc:kappa_c=0.5", "optimal"])
def test_shrink_gives_a_policy_gains_nearer_to_their_mean(policy):
    network = drop(gain_error_db=4)
    level = np.log(network.believed().ue_gain())
    middle = level[network.serves].mean()
    by_hand = network.believed().with_gains(np.exp(middle + 0.6 * (level - middle))).with_gain_error(0)
    name, _, option = policy.partition(":")
    expected = isacnet.allocate(by_hand, name, **({"kappa_c": 0.5} if option else {}))
    (row,) = isacnet.compare([network], [f"{name}:{option},shrink=0.6"], trials=0).rows
    assert row["min_rate_bps"] == pytest.approx(score(network, expected).rate_bps.min(), rel=1e-3)
    assert row["gap_to_bound"] is None


def test_shrink_reaches_a_users_function_and_claims_nothing():
    seen = []

    def mine(network, floor_db):
        seen.append(np.log(network.ue_gain()).std())
        return isacnet.allocate(network, "fpc")

    isacnet.allocate(drop(), mine)
    isacnet.allocate(drop(), mine, shrink=0.5)
    assert seen[1] == pytest.approx(seen[0] / 2)
    assert isacnet.allocate(drop(), shrink=0.5).gap is None
    with pytest.raises(isacnet.InputError, match="shrink must be a number above 0"):
        isacnet.allocate(drop(), shrink=6)
