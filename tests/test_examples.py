"""The short examples, at a small size."""

from importlib import import_module

import pytest

from tests.helpers import ROOT


@pytest.fixture
def example(monkeypatch, tmp_path):
    monkeypatch.syspath_prepend(ROOT / "examples")
    monkeypatch.chdir(tmp_path)
    return lambda name: import_module(name).main


def test_a_goal_of_ones_own(example):
    policies = example("own_goal")(drops=2).summary["policies"]
    assert policies["gnn"]["share_of_optimum"]["mean"] > 0.99 > 0.8 > policies["fpc"]["share_of_optimum"]["mean"]


@pytest.mark.filterwarnings("ignore:::lightning")
def test_a_pyg_model_under_ones_own_trainer(example):
    policies = example("own_trainer")(steps=40, drops=2).summary["policies"]
    assert policies["mine"]["last_step"]["floors_met"] == 1
    assert policies["fpc"]["mean_min_rate_bps"] < policies["mine"]["mean_min_rate_bps"]
    assert policies["mine"]["mean_min_rate_bps"] < policies["opc"]["mean_min_rate_bps"]


def test_a_pyg_model_learns_from_labels(example):
    policies = example("learn_from_labels")(labels=16, steps=150, drops=4).summary["policies"]
    assert policies["fitted"]["mean_share_ignoring_floor"] > 1.5 * policies["untrained"]["mean_share_ignoring_floor"]


def test_pilot_powers_improve_by_gradient(example):
    utilities = example("pilot_powers")(steps=12)
    assert utilities[-1] > utilities[0] + 0.1


def test_the_loop_follows_moving_ues(example):
    means = example("moving_ues")(steps=25)
    assert means["closed loop"] > 1.15 * means["open loop"]


def test_a_higher_least_rate_costs_detection(example, tmp_path):
    detected = example("rate_against_detection")((1, 50, 60))
    assert list(detected) == [1, 50]
    assert detected[1] > detected[50] + 3
    assert (tmp_path / "rate-against-detection.png").exists()


def test_a_precoder_of_ones_own_lies_between_the_built_in_ones(example):
    mr, own, _, central = (row["median_rate_bps"] for row in example("own_precoder")(drops=2).rows[::2])
    assert mr < own < central
