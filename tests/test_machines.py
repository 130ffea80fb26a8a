"""Notebooks, containers, network disks and other systems."""

import errno
import os
import subprocess
import sys
import threading

import filelock
import numpy as np
import pytest
import torch

import isacnet
from isacnet.support import machine, parallel
from isacnet.support.storage import locked
from tests.helpers import DATA, drop

TASKS = """
import os
from isacnet.support.parallel import Workers

offset = 10
found = Workers.of_processes(2, None).map(lambda item: (item + offset, os.getpid()), range(3), "Tasks")
print([value for value, _ in found], all(pid == os.getpid() for _, pid in found))
"""


def python(*arguments):
    done = subprocess.run([sys.executable, *arguments], capture_output=True, text=True, check=True)
    return done.stdout.strip(), done.stderr


def test_a_script_without_a_guard_runs_on_one_worker_with_one_note(tmp_path):
    (script := tmp_path / "unguarded.py").write_text(TASKS)
    out, err = python(script)
    assert out == "[10, 11, 12] True"
    assert err.count('if __name__ == "__main__"') == 1
    assert "Traceback" not in err


def test_a_notebook_s_policy_goal_and_model_run_on_other_workers():
    cell = """
import sys, warnings, torch, isacnet
warnings.filterwarnings("error", "running on one worker")

class Even(torch.nn.Module):
    def forward(self, graph):
        return [graph[kind].edge_attr[:, 0] * 0 - 3 for kind in (("ap", "serves", "ue"), ("ap", "lights", "target"))]

def rule(network, floor):
    return 0.05 * network.serves, 0.05 * network.illuminates

goal = isacnet.Goal(lambda outcome: outcome.rate_bps.log().mean(-1))
policies = [rule, Even(), "gnn"]
maps = [isacnet.coverage(sys.argv[1], policies=policies, goal=goal, drops=2, workers=count) for count in (2, 1)]
rates = [[own["median_rate_bps"] for own in found.summary.values()] for found in maps]
print(len(set(rates[0])), rates[0] == rates[1])
"""
    assert python("-c", cell, DATA / "inputs" / "sites.csv")[0] == "3 True"


def test_work_that_cannot_be_sent_stays_here():
    lock = threading.Lock()
    with pytest.warns(isacnet.IsacnetWarning, match="running on one worker, since the work cannot be sent"):
        assert parallel.Workers(2).map(lambda item: (item, lock.locked()), [1, 2], "Tasks") == [(1, False), (2, False)]


def test_windows_gets_no_more_workers_than_it_can_wait_for(monkeypatch):
    monkeypatch.setattr(parallel.sys, "platform", "win32")
    monkeypatch.setattr(parallel, "_on_processes", lambda function, items, count: enumerate([count] * len(items)))
    assert set(parallel.Workers(128).map(abs, range(200), "Tasks")) == {61}


@pytest.mark.parametrize(
    ("files", "cores"),
    [
        ({"cpu.max": "150000 100000"}, 2),
        ({"cpu.max": "max 100000"}, 64),
        ({"pod/cpu.max": "300000 100000", "pod/job/cpu.max": "max 100000"}, 3),
        ({"cpu/cpu.cfs_quota_us": "400000", "cpu/cpu.cfs_period_us": "100000"}, 4),
        ({"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, 64),
    ],
)
def test_a_container_s_quota_bounds_the_cores(monkeypatch, tmp_path, files, cores):
    for name, text in (files | {"own": "0::/pod/job"}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(machine, "_CGROUPS", tmp_path)
    monkeypatch.setattr(machine, "_OWN_CGROUP", tmp_path / "own")
    monkeypatch.setattr(os, "sched_getaffinity", lambda pid: range(64), raising=False)
    assert machine.cores() == cores


@pytest.mark.parametrize("code", [errno.ENOLCK, errno.EOPNOTSUPP])
def test_a_disk_that_cannot_lock_is_written_with_a_note(monkeypatch, tmp_path, code):
    def refuse(*_):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(filelock.FileLock, "_acquire", refuse)
    with pytest.warns(isacnet.IsacnetWarning, match="cannot lock files"), locked(tmp_path / "run"):
        (tmp_path / "run" / "result").touch()
    assert os.listdir(tmp_path / "run") == ["result"]


def test_a_device_without_double_precision_is_refused_at_once(monkeypatch):
    zeros = torch.zeros

    def only_single(*size, device=None, dtype=None):
        if dtype == torch.float64:
            raise TypeError("the framework doesn't support float64")
        return zeros(*size)

    network = drop()
    monkeypatch.setattr(torch, "zeros", only_single)
    with pytest.raises(isacnet.InputError, match="'mps' has no double precision"):
        isacnet.allocate(network, device="mps")


@pytest.mark.parametrize(("policy", "options"), [("gradient", {"steps": 5}), ("gnn", {"runtime": False}), ("fpc", {})])
def test_a_caller_s_autocast_changes_nothing(policy, options):
    network = drop()
    plain = isacnet.allocate(network, policy, **options)
    with torch.autocast("cpu"):
        inside = isacnet.allocate(network, policy, **options)
    np.testing.assert_array_equal(inside.data_power_w, plain.data_power_w)


@pytest.mark.parametrize("line", ["extends:", "extends: ''"])
def test_an_empty_extends_is_refused(tmp_path, line):
    (path := tmp_path / "mine.yaml").write_text(f"{line}\ngoal: service\n")
    with pytest.raises(isacnet.InputError, match=r"mine.yaml.*'extends' is empty"):
        isacnet.load_config(path)
