"""What users stored with an earlier release must still open, and mean the same."""

import shutil

import numpy as np
import pytest
import torch

import isacnet
from isacnet.files.labels import LabelSet
from isacnet.policies.gnn.model import PowerGNN
from isacnet.training.folder import RunFolder
from tests.helpers import DATA, score

OLD = DATA / "version-1"


def test_a_config_still_draws_its_network():
    drawn, stored = isacnet.simulate(OLD / "config.yaml", 0), isacnet.load_network(OLD / "network.mat")
    for name, value in stored.arrays().items():
        np.testing.assert_allclose(drawn.arrays()[name], value, rtol=1e-9, atol=1e-25, err_msg=name)


def test_a_checkpoint_still_gives_its_powers():
    network = isacnet.load_network(OLD / "network.mat")
    allocation = isacnet.allocate(network, "gnn", -20, checkpoint=OLD / "run", rounds=5, last_step=False)
    for name in ("data_power_w", "sensing_power_w"):
        np.testing.assert_allclose(getattr(allocation, name), np.load(OLD / "powers.npz")[name], rtol=2e-3)


def test_a_label_set_still_opens():
    network, allocation, _ = LabelSet.open(OLD / "labels").read(0)
    assert score(network, allocation).sinr.min() == pytest.approx(allocation.min_sinr_bound * (1 - allocation.gap))


def test_a_run_still_restores(tmp_path):
    folder = RunFolder(shutil.copytree(OLD / "run", tmp_path / "run"))
    model = PowerGNN(isacnet.load_config(folder.config_path).model)
    optimiser = torch.optim.AdamW(model.parameters())
    assert folder.restore(model, optimiser).step == 20
    assert optimiser.state[model.link.first]["step"] == 20
