import csv
import json
import os
import shutil
import signal
import threading
import time
from functools import partial
from pathlib import Path

import distributed
import numpy as np
import pytest

from isacnet.formats.labels import LabelSet
from isacnet.support.parallel import Workers
from tests.helpers import ROOT, assert_legal, kill_when

LABEL = "label --set scenario.num_ues=6 --drops 24"


def assert_same_labels(first, second):
    first, second = LabelSet.open(Path(first)), LabelSet.open(Path(second))
    assert first.seeds() == second.seeds() == list(range(24))
    for seed in first.seeds():
        (network, a, _), (_, b, _) = first.read(seed), second.read(seed)
        assert_legal(network, a)
        np.testing.assert_array_equal(a.data_power_w, b.data_power_w)
        np.testing.assert_array_equal(a.sensing_power_w, b.sensing_power_w)


def test_labelling_resumes_after_a_kill_and_ignores_the_number_of_workers(cli):
    kill_when(
        [*LABEL.split(), "--out", "killed", "--workers", "2"], lambda: len(list(Path("killed").glob("drop-*"))) >= 3
    )
    before = {path: path.stat().st_mtime_ns for path in Path("killed").glob("drop-*")}
    assert len(before) < 24
    assert f"kept from before {len(before)}," in cli(LABEL + " --out killed --workers 1")
    assert before == {path: path.stat().st_mtime_ns for path in before}
    cli(LABEL + " --out whole --workers 1")
    assert_same_labels("killed", "whole")
    assert "another sir_floor_db" in cli(LABEL + " --out whole --sir-floor-db 0", status=2)


def test_compare_reuses_labels_without_solving_again(cli, monkeypatch):
    cli("label --drops 2 --out labels --workers 1")
    monkeypatch.setattr("isacnet.policies.solvers.optimal", lambda *_: pytest.fail("solved again"))
    cli("compare --labels labels --policies gnn optimal --trials 0 --workers 1 --out out")
    assert 0.95 < json.loads(Path("out/summary.json").read_text())["policies"]["gnn"]["share_of_optimum"]["mean"] <= 1
    assert "only 2 drops" in cli("compare --labels labels --drops 3", status=2)
    manifest = Path("labels/labels.json")
    manifest.write_text(json.dumps(json.loads(manifest.read_text()) | {"format_version": 99}))
    assert "newer" in cli("compare --labels labels", status=2)


def test_a_drop_that_fails_is_counted_and_the_run_goes_on(cli):
    printed = cli("label --set scenario.num_aps=2 --set scenario.num_targets=2 --drops 8 --out labels --workers 1")
    failed = 8 - len(LabelSet.open(Path("labels")).seeds())
    assert 0 < failed < 8
    assert f"failed drops {failed}" in printed


def die_once(marker, number):
    if number == 2 and not marker.exists():
        marker.touch()
        os._exit(1)
    return number**2


def test_a_local_worker_that_dies_loses_nothing(tmp_path):
    assert Workers(2).map(partial(die_once, tmp_path / "died"), range(5), "") == [0, 1, 4, 9, 16]
    assert (tmp_path / "died").exists()


def local_cluster(workers, **options):
    return distributed.LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        worker_dashboard_address="127.0.0.1:0",
        **options,
    )


@pytest.fixture(scope="module")
def cluster():
    with local_cluster(2) as running:
        yield running


def test_a_cluster_gives_the_same_labels_though_a_worker_dies(cli, cluster):
    victim, folder = cluster.workers[0].pid, Path("cluster").resolve()

    def kill():
        deadline = time.monotonic() + 200
        while len(list(folder.glob("drop-*"))) < 3 and time.monotonic() < deadline:
            time.sleep(0.005)
        os.kill(victim, signal.SIGKILL)

    killer = threading.Thread(target=kill, daemon=True)
    killer.start()
    cli(LABEL + " --out cluster --scheduler", cluster.scheduler_address)
    assert not killer.is_alive()
    cli(LABEL + " --out local --workers 1")
    assert_same_labels("cluster", "local")


@pytest.mark.parametrize(
    ("command", "result"),
    [
        ("compare --drops 3 --policies gnn fpc", "results.csv"),
        ("reproduce 8 --drops 2 --trials 5", "figure-8.csv"),
        ("compare --drops 2 --trials 0 --policies gnn fpc --sweep scenario.num_ues=3,5", "results.csv"),
    ],
)
def test_a_cluster_gives_the_same_results_as_a_local_run(cli, cluster, command, result):
    cli(command + " --out cluster --scheduler", cluster.scheduler_address)
    cli(command + " --out local --workers 1")
    tables = [
        [row | {"time_s": 0} for row in csv.DictReader(Path(name, result).read_text("utf-8").splitlines())]
        for name in ("cluster", "local")
    ]
    assert tables[0] == tables[1]
    assert len(tables[0]) >= 6


def test_workers_in_another_folder_find_the_users_files(cli, cluster):
    cli("simulate --drops 2 --set scenario.num_ues=3 --out nets")
    shutil.copytree(ROOT / "checkpoints" / "max-min", "run")
    Path("mine.py").write_text("def flat(network, _):\n    return network.serves * 0.1, network.illuminates * 0.1\n")
    cli(
        "compare nets --policies gnn mine.py:flat --checkpoint run --trials 0 --out out --scheduler",
        cluster.scheduler_address,
    )
    assert [p["failed_drops"] for p in json.loads(Path("out/summary.json").read_text())["policies"].values()] == [0, 0]


def test_a_cluster_without_workers_is_said_to_be_waited_for(capsys):
    with local_cluster(0, processes=False, protocol="tcp") as empty:
        late = threading.Timer(1.5, empty.scale, [1])
        late.start()
        assert Workers(scheduler=empty.scheduler_address).map(abs, [-2], "") == [2]
    assert "no workers yet; waiting" in capsys.readouterr().err


def test_labels_keep_their_goal(cli):
    cli("label --drops 2 --goal balanced --set scenario.num_ues=4 --out labels --workers 1")
    assert "another goal" in cli("label --drops 2 --goal sum-rate --set scenario.num_ues=4 --out labels", status=2)
    assert "leave out --goal" in cli("compare --labels labels --goal sum-rate", status=2)
    cli("compare --labels labels --policies gnn --trials 0 --workers 1 --out out")
    summary = json.loads(Path("out/summary.json").read_text())
    assert summary["goal"]["name"] == "balanced"
    assert 0.99 < summary["policies"]["gnn"]["share_of_optimum"]["mean"] <= 1


def test_a_cluster_gives_the_same_tiles_as_a_local_run(cli, cluster):
    sizes = "--set scenario.num_aps=200 --set scenario.num_ues=100 --set scenario.shadowing=by-pair"
    cli(f"allocate {sizes} --goal service --tiles --out cluster.json --scheduler", cluster.scheduler_address)
    cli(f"allocate {sizes} --goal service --tiles --out local.json")
    assert Path("cluster.json").read_bytes() == Path("local.json").read_bytes()


def test_a_cluster_gives_the_same_coverage_map_as_a_local_run(cli, cluster):
    shutil.copy(ROOT / "examples" / "sites.csv", "sites.csv")
    command = "coverage --aps sites.csv --drops 4 --random-targets 2 --square-m 500"
    cli(f"{command} --out cluster.csv --scheduler", cluster.scheduler_address)
    cli(f"{command} --out local.csv --workers 1")
    assert Path("cluster.csv").read_bytes() == Path("local.csv").read_bytes()
