"""A folder holds one run: it is locked, and only the same experiment resumes it."""

import shutil
from pathlib import Path

import pytest

from isacnet.comparison import run
from isacnet.support.storage import bundled
from tests.helpers import DATA, kill_when

MINE = "def mine(network, floor):\n    return network.serves * {}, network.illuminates * 0.1\n"
SMALL = "--set scenario.num_ues=4 --set scenario.num_aps=8 --set scenario.num_targets=2 --workers 1 --out out"


@pytest.fixture
def interrupted(cli, monkeypatch):
    """Run a comparison up to its second drop."""

    def start(command):
        def stopping(job, case):
            if case.seed:
                raise KeyboardInterrupt
            return real(job, case)

        real = run.run_drop
        with monkeypatch.context() as patch:
            patch.setattr(run, "run_drop", stopping)
            cli(command, status=130)
        return command

    return start


def test_other_roles_do_not_resume_a_run(cli, interrupted):
    command = interrupted(f"compare --drops 2 --trials 0 --policies fpc --goal balanced --detection 0.9 {SMALL}")
    for more in ("--forecast-detector glrt", "--set detection.clutter_factor=0.5", "--detector glrt"):
        assert "other settings" in cli(f"{command} {more}", status=2)
    assert "Resuming: 1 of 2" in cli(command)


def test_other_code_does_not_resume_a_run(cli, interrupted):
    Path("mine.py").write_text(MINE.format(0.1))
    command = interrupted(f"compare --drops 2 --trials 0 --policies mine.py:mine {SMALL}")
    cli(labelling := "label --drops 1 --policy mine.py:mine --workers 1 --out labels")
    Path("mine.py").write_text(MINE.format(0.01))
    assert "weights or code" in cli(command, status=2)
    assert "code or weights" in cli(labelling, status=2)
    Path("mine.py").write_text(MINE.format(0.1))
    assert "Resuming: 1 of 2" in cli(command)


def test_other_weights_do_not_resume_a_run(cli, interrupted):
    shutil.copytree(DATA / "version-1" / "run", "model")
    command = interrupted(f"compare --drops 2 --trials 0 --policies gnn --checkpoint model {SMALL}")
    shutil.copytree(bundled("checkpoints") / "max-min", "model", dirs_exist_ok=True)
    assert "weights or code" in cli(command, status=2)


def test_a_second_run_is_refused_and_a_killed_one_leaves_no_lock(cli):
    def others_are_refused():
        if not Path("out/steps/steps.json").exists():
            return False
        for other in (
            "compare --overwrite",
            "compare --redraw",
            "tradeoff",
            "reproduce 8",
            "label",
            "simulate",
            "bench",
        ):
            assert "another run is writing here" in cli(f"{other} --out out", status=2)
        assert "another run is writing here" in cli("train --out out --overwrite", status=2)
        return True

    kill_when(f"compare --drops 40000 --policies fpc {SMALL}".split(), others_are_refused)
    cli(f"compare --drops 1 --policies fpc --trials 0 --overwrite {SMALL}")
    assert not list(Path("out").glob(".*lock"))
