import json
import os
import subprocess
import sys
from pathlib import Path

import pytest
import safetensors.torch
import torch
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import isacnet
from isacnet.policies.gnn.checkpoint import load_checkpoint
from isacnet.policies.gnn.model import PowerGNN
from isacnet.training.drops import RandomDrops, stream
from isacnet.training.objective import learning_rate_factor, rollout_loss
from tests.helpers import ISACNET, ROOT, kill_when

TINY = """
scenario: {num_aps: 8, num_ues: 5, num_targets: 2}
training:
  steps: 30
  rounds: [4, 6]
  head_start_rounds: 3
  save_every: 3
  validate_every: 15
  mix: [{batch_size: 4}]
  validation: [{batch_size: 16}]
"""
TRAIN = "train --config tiny.yaml"


@pytest.fixture(autouse=True)
def tiny(cli):
    Path("tiny.yaml").write_text(TINY)


def curves(folder):
    events = EventAccumulator(f"{folder}/tensorboard").Reload()
    return {tag: [event.value for event in events.Scalars(tag)] for tag in events.Tags()["scalars"]}


def state(folder):
    return safetensors.torch.load_file(f"{folder}/state.safetensors")


def test_a_run_learns_records_itself_and_resumes_exactly_after_a_kill(cli):
    cli(TRAIN + " --out whole")
    logged = curves("whole")
    assert logged["validation/min_rate_mbps"][-1] > logged["validation/min_rate_mbps"][0]
    assert {"validation/ratio_to_fpc", "validation/floor_violations", "train/loss"} <= logged.keys()
    assert isacnet.load_config("whole/config.yaml") == isacnet.load_config("tiny.yaml")
    record = json.loads(Path("whole/run.json").read_text())
    assert (record["seed"], record["finished"], record["versions"]["torch"]) == (0, True, torch.__version__)
    assert "Minimum rate" in cli("allocate --config tiny.yaml --checkpoint whole")
    assert "finished run" in cli(TRAIN + " --out whole", status=2)

    kill_when([*TRAIN.split(), "--out", "killed"], Path("killed/state.safetensors").exists)
    assert "other settings" in cli(TRAIN + " --out killed --seed 1", status=2)
    assert "Resuming at step" in cli(TRAIN + " --out killed")
    torch.testing.assert_close(state("killed"), state("whole"), rtol=0, atol=0)


@pytest.mark.skipif(sys.platform != "linux", reason="names Linux's loopback interface")
def test_two_processes_average_the_gradients_of_different_drops():
    loopback = os.environ | {"MASTER_ADDR": "127.0.0.1", "GLOO_SOCKET_IFNAME": "lo"}
    subprocess.run(
        [*ISACNET, *TRAIN.split(), "--out", "ddp", "--processes", "2", "--set", "training.steps=2"],
        env=loopback,
        check=True,
        timeout=300,
    )

    config = isacnet.load_config("ddp/config.yaml")
    torch.manual_seed(0)
    model, drops, settings = PowerGNN(config.model), RandomDrops(config), config.training
    optimiser = torch.optim.AdamW(model.parameters(), betas=(0.9, 0.98), weight_decay=settings.weight_decay)
    for step in range(2):
        optimiser.zero_grad()
        optimiser.param_groups[0]["lr"] = settings.learning_rate * learning_rate_factor(step, 2)
        for number in (2 * step, 2 * step + 1):
            rollout_loss(
                model, drops.training(number), settings, step / 2, stream(config, "train", 3, number)
            ).sum().backward()
        for weight in model.parameters():
            weight.grad /= 2
        optimiser.step()
    assert not torch.equal(drops.training(0).coefficients.gain, drops.training(1).coefficients.gain)
    saved = state("ddp")
    for name, weight in model.state_dict().items():
        torch.testing.assert_close(saved[f"model/{name}"], weight, rtol=0, atol=1e-5)


def test_supervised_training_logs_the_gap_to_the_labels(cli):
    for split, drops in (("train", 24), ("validation", 6), ("test", 1)):
        cli(f"label --config tiny.yaml --split {split} --drops {drops} --out {split} --workers 1")
    for share in (1, 0.5):
        cli(
            TRAIN
            + f" --labels train --validation-labels validation --set training.supervised_share={share} --out run{share}"
        )
        gaps = curves(f"run{share}")["validation/gap_to_labels"]
        assert all(-1e-3 < gap < 0.5 for gap in gaps)
    assert not torch.equal(state("run1")["model/link.third"], state("run0.5")["model/link.third"])
    assert "these are test drops" in cli(TRAIN + " --labels test --out bad", status=2)
    assert "needs --labels" in cli(TRAIN + " --set training.supervised_share=1 --out bad", status=2)


@pytest.mark.parametrize(
    "source", [["nets"], ["--aps", ROOT / "examples" / "sites.csv", "--random-ues", 4, "--random-targets", 2]]
)
def test_fine_tuning_on_network_files_and_on_a_site_list(cli, source):
    cli("simulate --config tiny.yaml --drops 3 --split train --out nets")
    cli("simulate --set scenario.num_targets=0 --split train --seed 9 --out nets --overwrite")
    bundled = load_checkpoint().model.link.third.clone()
    cli("train --init bundled --set training.steps=4 --out tuned", *source)
    assert 0 < (state("tuned")["model/link.third"] - bundled).abs().max() < 0.01
    assert torch.equal(load_checkpoint().model.link.third, bundled)
    assert isacnet.allocate(isacnet.simulate(), checkpoint="tuned").status == "ok"
