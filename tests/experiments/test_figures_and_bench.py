import csv
import json
from pathlib import Path

import numpy as np
import pytest

import isacnet
from isacnet.bench import (
    any_goal,
    beyond,
    cities,
    closed_form,
    gain_errors,
    glrt,
    hedging,
    late_reports,
    run,
    suites,
    watch,
)
from isacnet.kernels.compiling import Entry
from isacnet.pages.plotting import cdf_points
from isacnet.physics.precoders.moments import Sampling


def test_all_eight_figures_come_out(cli):
    cli("reproduce --drops 1 --trials 4 --workers 1 --out out")
    for number in range(2, 10):
        assert Path(f"out/figure-{number}.png").read_bytes().startswith(b"\x89PNG")
        assert Path(f"out/figure-{number}.pdf").read_bytes().startswith(b"%PDF")
        assert len(Path(f"out/figure-{number}.csv").read_bytes().splitlines()) > 20
    rows = {
        (row["figure"], row["curve"]): row
        for row in csv.DictReader(Path("out/summary.csv").read_text("utf-8").splitlines())
    }

    def value(number, curve, column):
        return float(rows[f"figure-{number}", curve][column])

    assert value(3, "RCS 20 dBsm, ISAC", "median_scnr_db") - value(
        3, "RCS 0 dBsm, ISAC", "median_scnr_db"
    ) == pytest.approx(20)
    assert value(8, "No communication", "median_rate_mbps") == 0
    network = isacnet.simulate("paper", 0)
    best = isacnet.allocate(network, "optimal")
    assert value(9, "Optimal", "mean_min_rate_mbps") == pytest.approx(
        isacnet.evaluate(network, best.data_power_w, best.sensing_power_w).rate_bps.min() / 1e6
    )


def test_differences_are_paired_and_run_under_each_alternative(cli):
    Path("mine.yaml").write_text("""
set: {scenario.num_ues: 3, scenario.num_aps: 6, scenario.num_targets: 1}
panels: [{metrics: [scnr], colours: [{label: small}, {label: large, set: {detection.rcs_dbsm: 13}}]}]
alternatives: [{label: calm, set: {detection.clutter_factor: 0}}]
differences: [{of: [large], minus: [small], under: [calm]}]
""")
    cli("reproduce mine.yaml --claims --drops 4 --trials 5 --workers 1 --out out")
    rows = [
        r
        for r in csv.DictReader(Path("out/differences.csv").read_text().splitlines())
        if r["measure"] == "median_scnr_db"
    ]
    assert [row["of"] for row in rows] == ["large", "large, calm"]
    assert [float(row[key]) for row in rows for key in ("low", "difference", "high")] == pytest.approx([3] * 6)
    assert float(rows[1]["first"]) > float(rows[0]["first"])


def test_infinite_values_count_in_a_cdf():
    x, y = cdf_points(np.array([2, -np.inf, 1, np.inf]))
    assert (x.tolist(), y.tolist()) == ([1, 2], [0.5, 0.75])


def test_every_part_of_the_benchmark_runs(cli, monkeypatch):
    monkeypatch.setattr(Entry, "checks_every_call", False)
    monkeypatch.setattr(run, "SUITES", [suite for suite in suites.SUITES if suite.name == "Paper" or suite.foreign])
    monkeypatch.setattr(glrt, "RUNS", [("glrt", 5)])
    monkeypatch.setattr(glrt, "_TRIALS", dict.fromkeys(glrt._TRIALS, 100))
    monkeypatch.setattr(beyond, "ROLE_RUNS", dict([next(iter(beyond.ROLE_RUNS.items()))]))
    monkeypatch.setattr(beyond, "_FRESH", Sampling(2048, 1))
    parts = "speed scale detection quality ablation forecast roles precoder fronthaul tiles"
    cli(f"bench {parts} --drops 2 --largest 16 --workers 1 --out out")
    results = {part: json.loads(Path(f"out/{part}.json").read_text())["rows"] for part in parts.split()}
    assert all(0.9 < row["with_last_step"]["worst"] <= 1.001 for row in results["quality"])
    assert results["ablation"][2]["without_last_step"]["mean"] < results["ablation"][1]["with_last_step"]["mean"]
    assert [row["status"] for row in results["scale"]] == ["ok", "floor-unreachable"]
    assert all(row["mean_error"] < 0.1 for row in results["forecast"][2:])
    assert all(0.99 < row["share"] < 1.001 and row["percentile_99_error"] < 1e-6 for row in results["tiles"])
    assert results["roles"][0]["gains"][0] >= 1
    assert 0.85 < results["precoder"][0]["kept_on_fresh_draws"] < 1
    network = isacnet.simulate("paper", 0)
    assert results["fronthaul"][0]["links"] == (network.serves.sum(0) + network.illuminates.sum(0)).max()
    # Each round, a UE's price reaches the AP, and each link trades at least its signal and its weight with its UE.
    assert results["fronthaul"][0]["service_total"] > 4 * (16 + 2 * network.serves.sum(0).max())
    cli("bench ablation --goal service --drops 4 --workers 1 --out out")
    learned, plain = json.loads(Path("out/ablation-service.json").read_text())["rows"][:2]
    assert learned["with_last_step"]["mean"] > max(0.995, plain["with_last_step"]["mean"])
    cli("bench quality --goal balanced --drops 2 --workers 1 --out out")
    assert "not certified" in Path("out/quality-balanced.md").read_text()
    assert {"gnn", "opc", "gnn, allocate_many"} < {row["policy"] for row in results["speed"]}
    service = next(row for row in results["speed"] if row["policy"] == "gnn:goal=service")
    assert service["median_time_in_kernels_s"] > 0
    assert results["quality"][0]["with_last_step"]["largest_gap"] <= 0.01
    assert "| glrt | 5 |" in Path("out/detection.md").read_text()
    assert "already holds" in cli("bench speed --out out", status=2)

    monkeypatch.setattr(suites, "_optimum", lambda _: pytest.fail("solved again"))
    cli("bench quality --drops 2 --workers 1 --out out --overwrite")
    assert json.loads(Path("out/quality.json").read_text())["rows"] == results["quality"]


def test_the_benchmarks_of_goals_and_wrong_gains_run(cli, monkeypatch):
    monkeypatch.setattr(any_goal, "_GOALS", any_goal._GOALS[-1:])
    monkeypatch.setattr(gain_errors, "_OTHERS_DB", (0.0,))
    monkeypatch.setattr(hedging, "_DEVIATIONS_DB", (4,))
    parts = "any-goal gain-errors hedging loop"
    cli(f"bench {parts} --drops 1 --largest 16 --workers 1 --out out")
    results = {part: json.loads(Path(f"out/{part}.json").read_text())["rows"] for part in parts.split()}
    assert all(0.97 < row["worst"] <= 1 for row in results["any-goal"])
    exact = {row["policy"]: row["mean_min_rate_bps"] for row in results["gain-errors"] if not row["gain_error_db"]}
    assert exact["gnn"] == pytest.approx(exact["optimal on the true gains"], rel=0.01)
    assert results["hedging"][0]["service"] > 1
    assert all(row["after_8"] > row["after_0"] for row in results["loop"] if row["trained"])
    assert Path("out/gain-errors.png").exists()


def test_the_citys_benchmark_runs(monkeypatch):
    monkeypatch.setattr(cities, "alone", lambda function, *arguments: function(*arguments))
    (row,) = cities.city(20, None)
    assert (row["tiles"], len(cities.city_table([row]).rows[0])) == (1, 8)
    assert 0 < row["served_share"] <= 1


def test_the_benchmarks_of_watching_and_of_late_reports_run(cli, monkeypatch):
    monkeypatch.setattr(watch, "TRIALS", 24)
    monkeypatch.setattr(watch, "_TIMED_DROPS", 1)
    monkeypatch.setattr(closed_form, "_TRIALS", 24)
    monkeypatch.setattr(closed_form, "_cases", lambda _: [closed_form._Case("urban", 16, "lrt")])
    monkeypatch.setattr(late_reports, "_CASES", late_reports._CASES[2:3])
    monkeypatch.setattr(late_reports, "_AGES", (2,))
    cli("bench watch watch-curves closed-form late outlook --largest 16 --drops 1 --workers 1 --out out")
    watched, errors, late = (
        json.loads(Path(f"out/{part}.json").read_text())["rows"] for part in ("watch", "closed-form", "late")
    )
    assert watched[4]["detected_by_closed_form"] > watched[1]["detected_by_closed_form"]
    assert errors[0]["mean_error"] < 0.1
    assert late[0]["controller"] > late[0]["no_reports"]
    assert Path("out/watch-curves.png").exists()
