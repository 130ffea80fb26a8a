import csv
import json
import re
from pathlib import Path

import numpy as np
import pytest

import isacnet
from isacnet.scoring.metrics import Scorer
from isacnet.support.parallel import Workers
from tests.helpers import drop, kill_when, score, without_positions


def test_shares_count_a_missed_floor_as_zero_and_unreachable_drops_apart():
    networks = [drop(seed, num_ues=6) for seed in range(8)]
    reachable = [network for network in networks if isacnet.sir_ceiling(network) >= 1]
    assert 0 < len(reachable) < 8
    shares = []
    for network in reachable:
        fpc, best = (score(network, isacnet.allocate(network, policy, 0)) for policy in ("fpc", "optimal"))
        shares.append(fpc.rate_bps.min() / best.rate_bps.min() * (fpc.effective_sir.min() >= 1))
    assert 0 in shares

    summary = isacnet.compare(networks, ["fpc", "optimal"], 0, trials=0).summary
    assert (summary["reachable_drops"], summary["unreachable_policies"]["fpc"]["drops"]) == (
        len(reachable),
        8 - len(reachable),
    )
    fpc = summary["policies"]["fpc"]
    assert (fpc["share_of_optimum"]["mean"], fpc["share_of_optimum"]["worst"]) == pytest.approx((np.mean(shares), 0))
    assert fpc["floors_met"] == np.mean(np.array(shares) > 0)
    assert summary["policies"]["optimal"]["share_of_optimum"]["worst"] == 1


def test_users_policies_meet_the_same_random_numbers_and_their_failures_are_counted(tmp_path):
    def copy(network, floor_db):
        return isacnet.allocate(network, "fpc", floor_db)

    def greedy(network, _):
        return network.serves * 9.0, network.illuminates * 0.0

    with pytest.warns(isacnet.IsacnetWarning, match="greedy failed.*over its budget"):
        result = isacnet.compare([drop(num_ues=4)], ["fpc", copy, greedy, "gnn"])
    policies = result.summary["policies"]
    for key in ("median_sicnr_db", "detection_rate", "mean_min_rate_bps"):
        assert policies["copy"][key] == policies["fpc"][key]
    assert (policies["greedy"]["failed_drops"], policies["greedy"]["floors_met"]) == (1, 0)
    assert re.search(r"gnn against fpc\. Gains: worst UE's rate.*Costs:.*median echo", result.summary["trade_offs"][-1])
    result.write(tmp_path)
    assert "greedy failed" in (tmp_path / "report.html").read_text("utf-8")


def test_networks_without_positions_or_targets(tmp_path):
    with pytest.warns(isacnet.IsacnetWarning, match="clutter is off"):
        result = isacnet.compare([without_positions(drop()), drop(num_targets=0), drop(num_targets=1)], ["gnn", "fpc"])
    assert [row["median_sicnr_db"] is None for row in result.rows[::2]] == [False, True, False]
    result.write(tmp_path)
    assert not (tmp_path / "map.pdf").exists()


def test_the_report_is_self_contained_and_keeps_text_as_text(cli):
    Path("aps.csv").write_text("x,y,name\n0,0,<script>a</script>\n150,0,$\\frac{$\n0,150,東\n150,150,d\n")
    Path("=mine.py").write_text(
        "def half(network, floor):\n    return network.serves * 0.1, network.illuminates * 0.1\n"
    )
    command = (
        "compare --aps aps.csv --random-ues 3 --random-targets 2 --policies gnn fpc =mine.py:half --out out "
        "--sir-floor-db -10"
    )
    assert "Median SICNR" in cli(command)
    html = Path("out/report.html").read_text("utf-8")
    assert "&lt;script&gt;a" in html
    assert "<script" not in html
    assert {link[:18] for link in re.findall(r'src="([^"]*)', html)} == {"data:image/svg+xml"}
    assert all(Path("out", link).is_file() for link in re.findall(r'href="([^"]*)', html))
    opening = [
        html.index(text) for text in ("4 access points", "Best for the worst UE", "<img", "own policy", "<table")
    ]
    assert opening == sorted(opening)
    with open("out/results.csv") as stream:
        assert [row["policy"] for row in csv.DictReader(stream)] == ["gnn", "fpc", "half"]
    json.loads(Path("out/summary.json").read_text("utf-8"), parse_constant=pytest.fail)
    assert "not empty" in cli(command, status=2)


def test_simulated_files_compare_like_the_drops_themselves(cli):
    cli("simulate --drops 2 --seed 7 --out nets --format mat")
    cli("compare nets --seed 7 --policies fpc --out a --workers 1 --sir-floor-db 30")
    assert "Counted apart: 2 of 2" in cli(
        "compare --drops 2 --seed 7 --policies fpc --out b --workers 1 --sir-floor-db 30"
    )
    first, second = (
        json.loads(Path(f"{name}/summary.json").read_text())["unreachable_policies"]["fpc"] for name in "ab"
    )
    assert first | {"mean_time_s": 0} == second | {"mean_time_s": 0}


def test_each_policy_is_scored_by_its_own_goal():
    networks = [drop(seed, num_ues=5) for seed in (0, 1)]
    policies = ["gnn", "gnn:goal=balanced", "optimal", "optimal:goal=balanced", "fpc:goal=sum-rate"]
    result = isacnet.compare(networks, policies, trials=0)
    assert [about["reference"] for about in result.summary["about"].values()] == [*policies[2:4] * 2, None]
    goal, scorer = isacnet.Goal("balanced"), Scorer(networks[0])
    ours, best = (isacnet.allocate(networks[0], policy, goal=goal) for policy in ("gnn", "optimal"))
    assert result.rows[1]["share_of_optimum"] == pytest.approx(scorer.worth(goal, ours) / scorer.worth(goal, best))
    assert result.rows[1]["sum_rate_bps"] == pytest.approx(score(networks[0], ours).rate_bps.sum())
    medians = [row["median_rate_bps"] for row in result.rows[1::5]]
    assert result.summary["policies"]["gnn:goal=balanced"]["mean_median_rate_bps"] == pytest.approx(np.mean(medians))
    assert (
        isacnet.compare(networks[:1], policies[1:2], -9, trials=0).summary["about"][policies[1]]["goal"]["sir_floor_db"]
        == -9
    )


def test_both_detectors_and_the_worst_target_are_reported():
    network = drop(num_aps=8, num_ues=4, num_targets=3)
    (row,) = isacnet.compare([network], ["fpc"]).rows
    for prefix, detector in (("", "glrt"), ("glrt_", "glrt"), ("nulling_", "glrt-nulling")):
        rates = isacnet.detect(
            network, isacnet.allocate(network, "fpc"), detector, trials=100
        ).calibrated_detection_rate
        assert [row[f"{prefix}detection_rate"], row[f"{prefix}worst_target_detection_rate"]] == pytest.approx(
            [rates.mean(), rates.min()]
        )


def test_equal_policies_have_no_costs():
    summary = isacnet.compare([drop(num_ues=4)], {"fpc": "fpc", "again": "fpc"}).summary
    assert summary["trade_offs"] == ["again against fpc. They are equal."]


def test_coverage_holes_are_counted(tmp_path):
    arrays = drop(num_ues=5, num_targets=3).arrays()
    arrays["ue_covariance"][1] = arrays["target_gain"][2] = 0
    with pytest.warns(isacnet.IsacnetWarning, match="no AP reaches UE 1"):
        result = isacnet.compare([isacnet.Network(**arrays)], ["gnn", "optimal"])
    ours = result.summary["policies"]["gnn"]
    assert (ours["unserved_ues"], ours["unseen_targets"], ours["worst_target_detection_rate"]) == (1, 1, 0)
    assert ours["share_of_optimum"]["mean"] > 0.98
    result.write(tmp_path)
    assert "UEs without service" in (tmp_path / "report.html").read_text("utf-8")


def test_all_policies_get_the_same_chosen_roles_and_the_gains_stand_apart(cli):
    assert "The gains of powers and of roles" in cli(
        "compare --drops 1 --policies gnn fpc --choose-roles --trials 0 --out out"
    )
    summary, given = json.loads(Path("out/summary.json").read_text("utf-8")), isacnet.simulate("paper", 0)
    chosen = isacnet.choose_roles(given)
    rates = {
        policy + suffix: score(network, isacnet.allocate(network, policy)).rate_bps.min()
        for policy in ("gnn", "fpc")
        for suffix, network in (("", chosen), (" (given roles)", given))
    }
    assert {name: policy["mean_min_rate_bps"] for name, policy in summary["policies"].items()} == pytest.approx(rates)
    gains = summary["roles_and_powers"][0]
    assert gains["roles"] == pytest.approx(rates["gnn"] / rates["gnn (given roles)"])
    assert gains["powers"] * gains["roles"] == pytest.approx(rates["gnn"] / rates["fpc (given roles)"])


@pytest.mark.parametrize(
    ("command", "result", "plot"),
    [
        ("compare --drops 12 --policies gnn fpc --trials 20", "results.csv", "report.html"),
        ("compare --drops 6 --policies gnn fpc --trials 20 --sweep goal=service,balanced", "results.csv", "sweep.pdf"),
        ("reproduce 8 --drops 3 --trials 20", "summary.csv", "figure-8.png"),
    ],
)
def test_a_killed_run_ends_as_an_unbroken_one_and_can_be_drawn_again(cli, monkeypatch, command, result, plot):
    command += " --set scenario.num_ues=4 --workers 1"
    kill_when([*command.split(), "--out", "killed"], lambda: len(list(Path("killed/steps").glob("*.npz"))) >= 2)
    assert "unfinished" in cli(f"{command.split()[0]} --redraw --out killed", status=2)
    assert "other settings" in cli(f"{command} --seed 1 --out killed", status=2)
    assert "Resuming: " in cli(f"{command} --out killed")
    cli(f"{command} --out whole")
    tables = [
        [row | {"time_s": 0} for row in csv.DictReader(Path(name, result).read_text("utf-8").splitlines())]
        for name in ("killed", "whole")
    ]
    assert tables[0] == tables[1]

    drawn = Path("whole", plot).read_bytes()
    Path("whole", plot).unlink()
    monkeypatch.setattr(Workers, "as_done", lambda *_: pytest.fail("computed again"))
    cli(f"{command.split()[0]} --redraw --out whole")
    assert Path("whole", plot).read_bytes() == drawn


def test_the_sweep_trades_the_worst_ue_against_the_median_and_the_targets(cli):
    cli("tradeoff --drops 2 --fairness 0 1 --weights 0 0.3 --workers 1 --out out")
    fpc, plain, fair, sensing, _ = csv.DictReader(Path("out/tradeoff.csv").read_text().splitlines())
    assert (fpc["policy"], fair["fairness"], sensing["sensing_weight"]) == ("fpc", "1.0", "0.3")
    for more, less, key in (
        (fair, plain, "mean_min_rate_bps"),
        (plain, fair, "mean_median_rate_bps"),
        (sensing, plain, "detection_rate"),
    ):
        assert float(more[key]) > float(less[key])
    assert Path("out/tradeoff.png").read_bytes().startswith(b"\x89PNG")
    named = {row["goal"]: row for row in csv.DictReader(Path("out/named-goals.csv").read_text().splitlines())}
    assert list(named) == ["max-min", "balanced", "proportional-fair", "sum-rate", "service"]
    assert named["proportional-fair"] == plain | {"goal": "proportional-fair"}
