import os
import subprocess
import sys
from itertools import cycle, islice

import numpy as np
import pytest
import torch

import isacnet
from isacnet.config import Model
from isacnet.goals.mean import MeanTerms
from isacnet.models.checkpoint import load_checkpoint
from isacnet.models.graph import build_graph
from isacnet.models.power_gnn import PowerGNN
from isacnet.policies.gnn import runtime
from isacnet.policies.gnn.leaves import leaves
from tests.helpers import drop

GOALS = {
    "max-min": [isacnet.Goal(), isacnet.Goal(sir_floor_db=-9)],
    "no-floor": [isacnet.Goal("balanced"), isacnet.Goal(sir_floor_db=None), isacnet.Goal("sum-rate")],
    "any": [isacnet.Goal("balanced", sir_floor_db=-8), isacnet.Goal(), isacnet.Goal("sum-rate", sensing_weight=0.1)],
}


def mixed_goals(count, kind):
    numbers = [goal.numbers() for goal in islice(cycle(GOALS[kind]), count)]
    return MeanTerms(*torch.tensor(numbers, dtype=torch.float32).T[..., None, None].contiguous())


@torch.inference_mode()
def assert_runs_as_torch(model, kind, size, **changes):
    c = isacnet.link_coefficients([drop(seed, **changes) for seed in range(size)], torch.float32)
    graph = build_graph(c, mixed_goals(size, kind), Model(ue_neighbours=20, target_neighbours=5))
    quick, plain = runtime.engine(model, graph), runtime.engine(model, graph, runtime=False)
    assert isinstance(quick, runtime.OnnxEngine)
    for count in (3, 2):
        for running in (quick, plain):
            running.advance(count, size + 1, np.full(40, 0.01, np.float32))
        for name in leaves(plain._ledger, ""):
            ours, theirs = quick.get(name[1:]), plain.get(name[1:])
            torch.testing.assert_close(ours, theirs, rtol=5e-3, atol=5e-3, msg=lambda text, name=name: name + text)


@pytest.mark.parametrize("kind", runtime.GOAL_KINDS)
@pytest.mark.parametrize("model", ["bundled", "bundled-max-min", Model(width=5, link_state=1, node_state=3)], ids=str)
@pytest.mark.parametrize(
    ("size", "changes"),
    [
        (3, {}),
        (1, {"num_aps": 40, "num_ues": 90, "num_targets": 7, "pilot_length": 3}),
        (2, {"num_targets": 0}),
        (1, {"num_aps": 2, "num_ues": 1, "num_targets": 1, "aps_per_ue": 1, "transmitters_per_target": 1}),
    ],
)
def test_the_runtime_equals_torch(kind, model, size, changes):
    """If this fails after a change to the rounds, run `make runtime`."""
    if isinstance(model, Model):
        torch.manual_seed(0)
        model = PowerGNN(model)
        for weight in model.requires_grad_(False).parameters():
            weight.add_(0.05 * torch.randn_like(weight))
    else:
        model = load_checkpoint(model).model
    assert_runs_as_torch(model, kind, size, **changes)


def test_the_runtime_leaves_nothing_in_the_users_home(tmp_path):
    given = {name: value for name, value in os.environ.items() if not name.startswith(("ORT_", "XDG_", "CI"))}
    code = "import os, isacnet; isacnet.allocate(isacnet.simulate()); print(os.environ['ORT_DISABLE_TELEMETRY'])"
    ran = subprocess.run([sys.executable, "-c", code], env=given | {"HOME": str(tmp_path)}, capture_output=True)
    assert ran.stdout.split() == [b"1"]
    assert not list(tmp_path.iterdir())
