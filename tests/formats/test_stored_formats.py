"""What users stored with an earlier release must still open, and mean the same."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import torch

import isacnet
from isacnet.formats.labels import LabelSet
from isacnet.policies.gnn.model import PowerGNN
from isacnet.training.folder import RunFolder
from tests.helpers import DATA, reference, score


@pytest.fixture(params=["version-1", "version-2"])
def version(request):
    return DATA / request.param


def test_a_config_still_draws_its_network(version):
    drawn, stored = isacnet.simulate(version / "config.yaml", 0), isacnet.load_network(version / "network.mat")
    for name, value in stored.arrays().items():
        if name == "precoder":
            assert drawn.precoder == value
        else:
            np.testing.assert_allclose(drawn.arrays()[name], value, rtol=1e-9, atol=1e-25, err_msg=name)


def test_a_checkpoint_still_gives_its_powers(version):
    network = isacnet.load_network(version / "network.mat")
    goal = isacnet.load_config(version / "config.yaml").goal
    allocation = isacnet.allocate(network, "gnn", -20, goal=goal, checkpoint=version / "run", rounds=5, last_step=False)
    for name in ("data_power_w", "sensing_power_w"):
        np.testing.assert_allclose(getattr(allocation, name), np.load(version / "powers.npz")[name], rtol=2e-3)


def test_a_label_set_still_opens(version):
    network, allocation, _ = LabelSet.open(version / "labels").read(0)
    best = isacnet.allocate(network, "optimal", goal=allocation.goal)
    assert allocation.goal == isacnet.Goal.of(isacnet.load_config(version / "config.yaml"))
    assert score(network, allocation).sinr.min() == pytest.approx(score(network, best).sinr.min(), rel=1e-3)


def test_a_run_still_restores(tmp_path, version):
    folder = RunFolder(shutil.copytree(version / "run", tmp_path / "run"))
    model = PowerGNN(isacnet.load_config(folder.config_path).model)
    optimiser = torch.optim.AdamW(model.parameters())
    assert folder.restore(model, optimiser).step == 20
    assert optimiser.state[model.link.first]["step"] == 20
    assert all(optimiser.state[weight]["exp_avg"].shape == weight.shape for weight in model.parameters())


def test_an_unfinished_run_still_resumes(cli, version):
    run = shutil.copytree(version / "run", Path("run"))
    for name, before, after in (("run.json", "true", "false"), ("config.yaml", "  steps: 20", "  steps: 22")):
        (run / name).write_text((run / name).read_text().replace(before, after))
    assert "Resuming at step 20 of 22" in cli("train --config run/config.yaml --out run")


def test_the_first_releases_model_keeps_its_quality_and_says_what_it_cannot_serve():
    network, stored = reference("paper-1")
    allocation = isacnet.allocate(network, checkpoint="bundled-max-min")
    assert score(network, allocation).sinr.min() > 0.99 * stored["expected_optimal_min_sinr"]
    for goal in ("balanced", isacnet.Goal(sensing_weight=0.1)):
        with pytest.raises(isacnet.InputError, match="trained for max-min and cannot serve"):
            isacnet.allocate(network, goal=goal, checkpoint=DATA / "version-1" / "run")


def test_the_steps_of_a_comparison_can_still_be_drawn(cli):
    folder = shutil.copytree(DATA / "version-2" / "comparison", Path("comparison"))
    stored = (folder / "results.csv").read_text().splitlines()
    cli("compare --redraw --out comparison")
    assert all(
        new.startswith(old) for new, old in zip((folder / "results.csv").read_text().splitlines(), stored, strict=True)
    )
