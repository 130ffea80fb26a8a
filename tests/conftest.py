import os

import pytest
import torch
from hypothesis import HealthCheck, settings

from isacnet.cli import run
from isacnet.kernels import compiling

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, max_examples=25, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")
torch.set_num_threads(1)
compiling.Entry.checks_every_call = True
os.environ["COLUMNS"] = "160"


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Run a command in a scratch folder, check its exit status, and return what it printed."""
    monkeypatch.chdir(tmp_path)

    def call(command, *more, status=0):
        found = run([*command.split(), *map(str, more)])
        out, err = capsys.readouterr()
        assert found == status, err
        return out + err

    return call
