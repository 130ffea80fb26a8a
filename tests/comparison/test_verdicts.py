"""What a comparison says in words and hands on."""

import html
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import isacnet
from isacnet.pages.latex import escaped
from tests.helpers import DATA, ROOT, drop

pytestmark = pytest.mark.filterwarnings("ignore::isacnet.IsacnetWarning")


def test_a_lead_counts_only_if_a_paired_test_supports_it():
    policies, outcomes = ["gnn", "fpc", "fpc:kappa_s=0.9"], set()
    for seeds in (range(3), range(3, 6), range(10)):
        found = isacnet.compare([drop(seed, num_ues=6) for seed in seeds], policies, goal="balanced", trials=20)
        labels = np.array(["gnn", "fpc", "fpc kappa_s=0.9"])
        for sentence, key in zip(
            found.summary["verdict"], ("min_rate_bps", "median_rate_bps", "nulling_detection_rate"), strict=False
        ):
            values = np.reshape([row[key] for row in found.rows], (-1, 3)).T
            top = values[values.mean(axis=1).argmax()]
            level = [not stats.ttest_rel(top, own).pvalue < 0.05 or own.mean() > 0.995 * top.mean() for own in values]
            who = re.fullmatch(r"Best for .*: (?:a tie between )?(.*), with .*", sentence)[1]
            assert re.split(", | and ", who) == (["all"] if all(level) else labels[level].tolist())
            assert ("a tie" in sentence) == (sum(level) > 1)
            outcomes.add(sum(level) > 1)
    assert outcomes == {True, False}


def test_one_network_names_no_winner():
    *best, last = isacnet.compare([drop()], ["gnn", "fpc"], trials=0).summary["verdict"]
    assert not any("tie" in sentence or "±" in sentence for sentence in best)
    assert "no interval, so there is no lead and no tie" in last


def test_labels_name_the_goal_the_roles_and_the_users_own_model(tmp_path):
    shutil.copytree(DATA / "version-2" / "run", tmp_path / "private" / "tuned")
    policies = ["gnn:goal=service", f"gnn:checkpoint={tmp_path}/private/tuned", "opc", "fpc:kappa_c=0.5"]
    found = isacnet.compare([drop(num_ues=3, num_aps=8)], policies, goal="balanced", choose_roles=True, trials=0)
    labels = [row["label"] for row in found.rows]
    assert labels[:5] == [
        "gnn (service, chosen roles)",
        "gnn tuned (balanced, chosen roles)",
        "opc (max-min, chosen roles)",
        "fpc kappa_c=0.5 (chosen roles)",
        "gnn (service, given roles)",
    ]
    assert [row["policy"] for row in found.rows[:4]] == policies
    page = html.unescape(found._repr_html_())
    assert all(f"<td>{label}</td>" in page for label in labels)
    assert "private" not in page


def test_the_tables_come_as_latex_with_names_as_text(tmp_path):
    name = r"[50%] a_b & \input{x} #1 ~$^"
    isacnet.compare([drop(num_ues=3)], {name: "fpc", "best": "optimal"}, trials=10).write(tmp_path)
    text = (tmp_path / "tables.tex").read_text("utf-8")
    assert r"{[}50\%] a\_b \& \textbackslash{}input\{x\} \#1 \textasciitilde{}\$\textasciicircum{} & " in text
    assert text.isascii()
    for columns, body in re.findall(r"begin\{tabular\}\{(\w+)\}(.*?)\\bottomrule", text, re.DOTALL):
        assert {len(re.findall(r"(?<!\\)&", line)) for line in body.splitlines() if line.endswith(r"\\")} == {
            len(columns) - 1
        }
    assert escaped("glrt-2 at -5 dB") == "glrt-2 at $-$5 dB"


def test_the_demo_fits_one_screen_and_leads_with_the_papers_comparison(cli):
    recipe = re.search(r"demo: .*\n\t.*?isacnet (.*)\\\n(.*)", (ROOT / "Makefile").read_text())
    printed = cli(" ".join(recipe.groups()).replace("--drops 8", "--drops 2 --trials 10 --workers 1"))
    lines = printed.partition("Wrote ")[0].splitlines()
    assert len(lines) <= 24
    assert max(map(len, lines)) <= 100
    names = [re.split(r"  +", line)[0] for line in lines if re.search(r"  \d+\.\d", line)]
    assert names[:5] == ["gnn (max-min)", "opc (max-min)", "fpc", "optimal (max-min)", "gnn (service)"]
    assert Path("runs/demo/report.html").exists()


def test_a_goal_without_a_floor_gains_no_floors():
    network = next(own for own in map(drop, range(9)) if isacnet.allocate(own, "fpc").status == "floor-missed")
    summary = isacnet.compare([network], ["fpc", "gnn", "gnn:goal=service"], trials=0).summary
    assert ["floors met" in sentence for sentence in summary["trade_offs"]] == [True, False]
