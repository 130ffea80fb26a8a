"""Sweeps, and going on with a finished run."""

import csv
import html
import json
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import isacnet
from isacnet.comparison import report, run, sweep_report
from isacnet.comparison.axes import setting_in_words
from isacnet.policies.spec import PolicySpec
from tests.helpers import ROOT, drop

pytestmark = pytest.mark.filterwarnings("ignore::isacnet.IsacnetWarning")
SMALL = "--set scenario.num_aps=8 --set scenario.num_targets=2 --workers 1"
SITES = ROOT / "examples" / "sites.csv"


def rows_of(path):
    return list(csv.DictReader(Path(path).read_text("utf-8").splitlines()))


def timeless(rows):
    return [{key: value for key, value in row.items() if not key.startswith("time_s")} for row in rows]


def test_each_value_is_the_comparison_with_that_setting(cli):
    common = f"compare --drops 3 --seed 4 --policies gnn fpc optimal --goal balanced --trials 20 {SMALL}"
    assert "Share of the optimum" in cli(f"{common} --sweep scenario.num_ues=6,3 --out sweep")
    cli(f"{common} --set scenario.num_ues=3 --out one")
    alone, swept = rows_of("one/results.csv"), [row for row in rows_of("sweep/results.csv") if row.pop("value") == "3"]
    assert timeless(swept) == timeless(alone)
    (mean,) = (row for row in rows_of("sweep/sweep.csv") if (row["value"], row["policy"]) == ("3", "fpc"))
    for name in ("min_rate_bps", "median_rate_bps", "detection_rate", "share_of_optimum"):
        assert float(mean[name]) == pytest.approx(np.mean([float(row[name]) for row in alone[1::3]]))
    ends = stats.ttest_1samp([float(row["median_rate_bps"]) for row in alone[1::3]], 0).confidence_interval()
    assert [float(mean[f"median_rate_bps_{end}"]) for end in ("low", "high")] == pytest.approx(np.clip(ends, 0, None))
    assert Path("sweep/sweep.pdf").read_bytes().startswith(b"%PDF")
    assert b"/MediaBox [ 0 0 252 " in Path("sweep/sweep-min_rate_bps.pdf").read_bytes()
    assert len(list(Path("sweep").glob("sweep-*.pdf"))) == 6
    assert "\nUEs & " in Path("sweep/tables.tex").read_text()
    assert Path("sweep/report.html").read_text("utf-8").count("<img") == 1 + 6
    assert json.loads(Path("sweep/summary.json").read_text("utf-8"))["values"] == [6, 3]


@pytest.mark.parametrize(
    ("sweep", "keywords", "measure"),
    [
        ({"scenario.num_ues": np.array([12, 2])}, {"drops": 2}, "median_rate_bps"),
        ("detection.rcs_dbsm=small-drone,car", {"networks": [drop(num_aps=8)]}, "detection_rate"),
        ("detection.dwell_s=none,1e-3", {"drops": 1, "rcs_dbsm": -10, "detector": "glrt-local"}, "detection_rate"),
        ("goal.fairness=0,1", {"drops": 2, "goal": isacnet.Goal("balanced", sensing_weight=0.0)}, "min_rate_bps"),
        ("goal.wanted_rate_bps=1e8,1e5", {"drops": 2, "goal": "service"}, "served_share"),
        ("goal=max-min,service", {"drops": 1}, "median_rate_bps"),
        ("sir_floor_db=20,none", {"drops": 2}, "min_rate_bps"),
        ("scenario.target_height_m=[900,1000],[20,30]", {"drops": 1}, "detection_rate"),
    ],
)
def test_python_sweeps_any_setting(sweep, keywords, measure):
    found = isacnet.compare(policies=["gnn"], sweep=sweep, trials=20, **keywords)
    assert found.rows[0][measure] < found.rows[1][measure]
    assert len({own.summary["detection"]["detector"] for own in found.comparisons}) == 1
    if not isinstance(found.values[0], int | float):
        assert f"against {found.setting}" in found._repr_html_()


def test_the_load_on_real_sites_can_be_swept(cli):
    printed = cli(f"compare --aps {SITES} --sweep scenario.num_ues=2,5 --policies fpc --workers 1 --out out")
    assert printed.count("APs from sites.csv") == 1
    summaries = json.loads(Path("out/summary.json").read_text("utf-8"))["summaries"]
    assert [own["sizes"]["ues"] for own in summaries] == [[2, 2], [5, 5]]
    assert str(SITES.parent) not in html.unescape(Path("out/report.html").read_text("utf-8"))


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--sweep scenario.num_ue=4,8", "did you mean 'scenario.num_ues'"),
        ("--sweep scenario.num_ues=4,0", "scenario.num_ues=0"),
        ("--sweep scenario.num_ues=4,4", "listed twice"),
        ("--sweep scenario.num_ues", "list the values"),
        ("--sweep scenario.num_ues=4,[8", "not valid YAML"),
        ("--sweep scenario.pilot_length=4,50", "below coherence_samples"),
        ("--sweep scenario.num_aps=16,1", "too few APs"),
        ("--sweep detection.samples=50,1", "too few samples"),
        ("--sweep scenario.num_ues=8,300 --policies opc", "over the limit"),
        ("--sweep goal.priority=1,2", "for the goal service"),
        ("--sweep training.steps=1,2", "no effect"),
        ("--sweep detection.false_alarm=0.1,0.2 --trials 0", "the same comparison"),
        ("--sweep goal=service,balanced --goal service", "in one place"),
        (f"--sweep scenario.num_ues=4,8 {ROOT}/tests/data/paper-1.npz", "cannot be swept"),
    ],
)
def test_a_bad_sweep_is_refused_before_any_work(cli, monkeypatch, flags, message):
    monkeypatch.setattr(run, "run_drop", lambda *_: pytest.fail("the work began"))
    assert message in cli(f"compare --workers 1 --out out {flags}", status=2)
    assert not Path("out").exists()


@pytest.fixture
def computed(monkeypatch):
    """The policies that are run. Drawing the reports would take most of these tests' time."""
    monkeypatch.setattr(report, "report", lambda *_: "")
    monkeypatch.setattr(sweep_report, "sweep_report", lambda *_: "")
    names, timed = [], PolicySpec.timed
    monkeypatch.setattr(PolicySpec, "timed", lambda spec, *given: names.append(spec.name) or timed(spec, *given))
    return names


@pytest.mark.parametrize(
    ("first", "more", "new"),
    [
        ("", "", {"gnn": 1, "fpc": 1, "optimal": 3}),
        ("--choose-roles", "--choose-roles", {"gnn": 2, "fpc": 2, "optimal": 6}),
        ("--sweep scenario.num_ues=3", "--sweep scenario.num_ues=2,3", {"gnn": 4, "fpc": 4, "optimal": 6}),
    ],
)
def test_a_finished_comparison_goes_on_and_equals_one_run(cli, computed, first, more, new):
    common = f"compare --trials 10 {SMALL}"
    cli(f"{common} {first} --drops 2 --policies gnn fpc --out grown")
    computed.clear()
    cli(f"{common} {more} --drops 3 --policies optimal fpc gnn --out grown")
    assert {name: computed.count(name) for name in new} == new
    cli(f"{common} {more} --drops 3 --policies optimal fpc gnn --out whole")
    assert timeless(rows_of("grown/results.csv")) == timeless(rows_of("whole/results.csv"))
    grown, whole = (
        [line for line in Path(name, "summary.json").read_text("utf-8").splitlines() if "time_s" not in line]
        for name in ("grown", "whole")
    )
    assert grown == whole


def test_more_files_go_on_but_nothing_that_would_lose_or_mix_results(cli, computed):
    cli(f"simulate --drops 3 --out nets {SMALL.removesuffix('--workers 1')}")
    files, common = sorted(map(str, Path("nets").glob("*.npz"))), "compare --trials 0 --workers 1 --out out"
    cli(f"{common} {' '.join(files[:2])} --policies gnn fpc")
    before = Path("out/results.csv").read_bytes()
    for flags in (
        f"{files[0]} --policies gnn fpc",
        "nets --policies fpc optimal",
        "nets --seed 1",
        "nets --goal service",
    ):
        assert "holds a run with other settings" in cli(f"{common} {flags}", status=2)
    old = f"gnn:checkpoint={ROOT}/tests/data/version-1/run,goal=balanced"
    assert "cannot serve" in cli(f"{common} nets --policies gnn fpc {old}", status=2)
    assert Path("out/results.csv").read_bytes() == before
    computed.clear()
    cli(f"{common} nets --policies gnn fpc")
    assert computed == ["gnn", "fpc"]
    isacnet.save_network(drop(), files[0])
    assert "holds a run with other settings" in cli(f"{common} nets", status=2)


def test_a_swept_goal_keeps_the_weights_that_were_given(cli, computed):
    cli(f"compare --sweep goal=service,balanced --sensing-weight 0.9 --drops 1 --policies fpc {SMALL} --out out")
    goals = [own["goal"] for own in json.loads(Path("out/summary.json").read_text("utf-8"))["summaries"]]
    assert [(goal["name"], goal["sensing_weight"]) for goal in goals] == [("service", 0.9), ("balanced", 0.9)]


def test_labels_are_not_taken_for_the_optimum_of_another_dwell(cli):
    cli(f"label --goal balanced --drops 1 --policy fpc --out labels {SMALL}")
    assert "its dwell" in cli("compare --labels labels --sweep detection.dwell_s=none,1e-3", status=2)


def test_every_setting_has_words_and_its_unit():
    words = {name: setting_in_words(f"scenario.{name}") for name in isacnet.Config().scenario.model_dump()}
    assert not any("_" in text or "." in text for text in words.values())
    assert (words["pilot_power_w"], words["ue_height_m"]) == ("Pilot power (W)", "UE height (m)")
    assert [setting_in_words(name) for name in ("sir_floor_db", "detection.dwell_s")] == ["SIR floor (dB)", "Dwell (s)"]
