"""What users stored with an earlier release must still open, and mean the same."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import torch

import isacnet
from isacnet.config import dump_config
from isacnet.coverage_maps.formats import check_outputs
from isacnet.formats.labels import LabelSet
from isacnet.goals.setup import Setup
from isacnet.models.local_gnn import LocalGNN
from isacnet.models.power_gnn import PowerGNN
from isacnet.training.folder import RunFolder
from tests.helpers import DATA, reference, score


@pytest.fixture(params=[f"version-{number}" for number in range(1, 8)])
def version(request):
    return DATA / request.param


def test_a_config_still_draws_its_network(version):
    drawn, stored = isacnet.simulate(version / "config.yaml", 0), isacnet.load_network(version / "network.mat")
    for name, value in stored.arrays().items():
        if name in ("ue_wanted_rate_bps", "ue_priority"):
            np.testing.assert_array_equal(value, [4e6, np.nan, 1e6] if "rate" in name else [1, 2, np.nan])
        elif name == "ue_min_rate_bps":
            np.testing.assert_array_equal(value, [2e5, np.nan, 1e5])
        elif name == "precoder":
            assert drawn.precoder == value
        else:
            np.testing.assert_allclose(drawn.arrays()[name], value, rtol=1e-9, atol=1e-25, err_msg=name)


def test_a_checkpoint_still_gives_its_powers(version):
    network = isacnet.load_network(version / "network.mat")
    given = {"config": version / "config.yaml", "checkpoint": version / "run"}
    allocation = isacnet.allocate(network, "gnn", -20, rounds=5, last_step=False, **given)
    for name in ("data_power_w", "sensing_power_w"):
        np.testing.assert_allclose(getattr(allocation, name), np.load(version / "powers.npz")[name], rtol=2e-3)


def test_a_label_set_still_opens(version):
    network, allocation, _ = LabelSet.open(version / "labels").read(0)
    best = isacnet.allocate(network, "optimal", goal=allocation.goal)
    assert allocation.goal == Setup.of(version / "config.yaml").goal
    assert score(network, allocation).sinr.min() == pytest.approx(score(network, best).sinr.min(), rel=1e-3)


def test_a_run_still_restores(tmp_path, version):
    folder = RunFolder(shutil.copytree(version / "run", tmp_path / "run"))
    config = isacnet.load_config(folder.config_path)
    model = (LocalGNN if config.goal.name in ("service", "watch") else PowerGNN)(config.model)
    optimiser = torch.optim.AdamW(model.parameters())
    assert folder.restore(model, optimiser).step == 20
    # The parts that a run lacked, or never used, start afresh.
    idle = "stages." if config.goal.name == "watch" else ("report.", "sensing_stages.")
    trained = [weight for name, weight in model.named_parameters() if not name.startswith(idle)]
    assert all(optimiser.state[weight]["step"] == 20 for weight in trained)
    assert all(optimiser.state[weight]["exp_avg"].shape == weight.shape for weight in trained)


def test_an_unfinished_run_still_resumes(cli, version):
    run = shutil.copytree(version / "run", Path("run"))
    for name, before, after in (("run.json", "true", "false"), ("config.yaml", "  steps: 20", "  steps: 22")):
        (run / name).write_text((run / name).read_text().replace(before, after))
    assert "Resuming at step 20 of 22" in cli("train --config run/config.yaml --out run")


def test_the_first_releases_model_keeps_its_quality_and_says_what_it_cannot_serve():
    network, stored = reference("paper-1")
    allocation = isacnet.allocate(network, checkpoint=DATA / "version-1" / "run")
    assert score(network, allocation).sinr.min() > 0.99 * stored["expected_optimal_min_sinr"]
    for goal in ("balanced", isacnet.Goal(sensing_weight=0.1)):
        with pytest.raises(isacnet.InputError, match="trained for max-min and cannot serve"):
            isacnet.allocate(network, goal=goal, checkpoint=DATA / "version-1" / "run")


@pytest.mark.parametrize("name", [f"version-{number}" for number in range(2, 8)])
def test_the_steps_of_a_comparison_can_still_be_drawn(cli, name):
    folder = shutil.copytree(DATA / name / "comparison", Path("comparison"))
    stored = (folder / "results.csv").read_text().splitlines()
    cli("compare --redraw --out comparison")
    assert all(
        new.startswith(old) for new, old in zip((folder / "results.csv").read_text().splitlines(), stored, strict=True)
    )


def test_files_that_use_nothing_new_keep_their_version(cli):
    cli("label --drops 1 --policy fpc --goal balanced --workers 1 --out labels")
    manifest = json.loads(Path("labels/labels.json").read_text())
    released = json.loads((DATA / "version-2" / "labels" / "labels.json").read_text())
    assert (manifest["format_version"], manifest["goal"].keys()) == (2, released["goal"].keys())
    assert "shadowing" not in manifest["scenario"]
    for change, version in (
        ("goal=balanced", 2),
        ("goal=service", 3),
        ("scenario.shadowing=by-pair", 3),
        ("detection.dwell_s=1e-3", 4),
        ("scenario.wrap_around=true", 4),
        ("detection.rcs_dbsm=car", 2),
        ("goal=watch", 6),
        ("detection.detector=lrt", 6),
        ("goal.min_rate_bps=1e6", 7),
        ("scenario.precoder=p-rzf", 7),
        ("scenario.beam_nulling=0.1", 7),
    ):
        assert dump_config(isacnet.load_config("paper", [change])).startswith(f"format_version: {version}")


def test_a_citys_powers_may_still_be_replaced(cli):
    shutil.copy(DATA / "version-3" / "city-powers.npz", "p.npz")
    cli("allocate --out p.npz")
    assert "data_power_w" in np.load("p.npz")


def test_a_coverage_map_may_still_be_replaced():
    check_outputs([DATA / "version-4" / f"coverage.{ending}" for ending in ("csv", "geojson")], [], overwrite=False)
    with pytest.raises(isacnet.InputError, match="something other than"):
        check_outputs([DATA / "version-4" / "comparison" / "sweep.csv"], [], overwrite=False)
