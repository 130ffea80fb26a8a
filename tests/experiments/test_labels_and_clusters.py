import csv
import json
import os
import signal
import threading
import time
from functools import partial
from pathlib import Path

import distributed
import numpy as np
import pytest

from isacnet.files.labels import LabelSet
from isacnet.parallel import Workers
from tests.helpers import assert_legal, kill_when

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
    manifest.write_text(json.dumps(json.loads(manifest.read_text()) | {"format_version": 2}))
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


@pytest.fixture(scope="module")
def cluster():
    with distributed.LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        worker_dashboard_address="127.0.0.1:0",
    ) as running:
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
    [("compare --drops 3 --policies gnn fpc", "results.csv"), ("reproduce 8 --drops 2 --trials 5", "figure-8.csv")],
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
