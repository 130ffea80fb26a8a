import csv
import importlib.util
import json
import re
from pathlib import Path

import numpy as np
import pytest

import isacnet
from tests.helpers import ROOT, drop, score, without_positions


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
    assert [link[:18] for link in re.findall(r'(?:src|href)="([^"]*)', html)] == ["data:image/svg+xml"] * 4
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


def test_the_example_trains_a_model_of_ones_own(tmp_path):
    spec = importlib.util.spec_from_file_location("own_model", ROOT / "examples" / "own_model.py")
    spec.loader.exec_module(example := importlib.util.module_from_spec(spec))
    policies = example.main(tmp_path, steps=80, drops=3).summary["policies"]
    assert policies["mine"]["mean_min_rate_bps"] > 1.3 * policies["fpc"]["mean_min_rate_bps"]
    assert (tmp_path / "report.html").exists()
