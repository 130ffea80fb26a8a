import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest
import safetensors.torch
import torch
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import isacnet
from isacnet.models.power_gnn import PowerGNN
from isacnet.models.resolve import resolve
from isacnet.training.drops import RandomDrops, stream
from isacnet.training.learners import RoundsLearner
from isacnet.training.objective import learning_rate_factor, rollout_loss
from isacnet.training.problems import GoalMix
from isacnet.training.run import chosen_devices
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
    # A job scheduler's variables must not turn the two into one.
    loopback |= {"SLURM_NTASKS": "1", "SLURM_JOB_NAME": "job", "SLURM_PROCID": "0"}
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
            problem, rng = GoalMix(config).one(drops.training(number)), stream(config, "train", 3, number)
            rollout_loss(RoundsLearner(model), problem, settings, step / 2, rng).sum().backward()
        for weight in model.parameters():
            weight.grad /= 2
        optimiser.step()
    assert not torch.equal(*(drops.training(number).drops.coefficients.gain for number in (0, 1)))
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
    bundled = resolve().model.link.third.clone()
    cli("train --init bundled --set training.steps=4 --out tuned", *source)
    assert 0 < (state("tuned")["model/link.third"] - bundled).abs().max() < 0.01
    assert torch.equal(resolve().model.link.third, bundled)
    assert isacnet.allocate(isacnet.simulate(), checkpoint="tuned").status == "ok"


@pytest.mark.parametrize(("number", "status"), [(signal.SIGTERM, 143), (signal.SIGINT, 130)])
def test_a_signal_saves_the_state_and_says_how_to_resume(number, status):
    command = [
        *ISACNET,
        *TRAIN.split(),
        "--out",
        "run",
        "--set",
        "training.steps=9999",
        "--set",
        "training.save_every=9999",
    ]
    with subprocess.Popen(
        command, stderr=subprocess.PIPE, text=True, env=os.environ | {"SLURM_NTASKS": "4"}
    ) as process:
        while not Path("run/model.json").exists() and process.poll() is None:
            time.sleep(0.02)
        process.send_signal(number)
        printed = process.communicate(timeout=120)[1]
    with safetensors.safe_open("run/state.safetensors", "pt") as file:
        step = json.loads(file.metadata()["standing"])["step"]
    assert process.returncode == status
    assert f"stopped at step {step} of 9999, which is saved in run; repeat the command to resume" in printed
    assert not json.loads(Path("run/run.json").read_text())["finished"]


def test_a_device_keeps_its_index():
    assert [chosen_devices(name, 2) for name in ("cpu", "cuda", "cuda:1")] == [2, 2, [1, 2]]


def test_a_model_serves_the_goals_that_it_was_trained_for(cli):
    cli(TRAIN + " --goal balanced --out run")
    assert curves("run")["validation/score"][-1] > curves("run")["validation/score"][0] - 0.01
    assert "balanced" in cli("allocate --config tiny.yaml --checkpoint run --goal balanced")
    assert "trained for balanced and cannot serve sum-rate" in cli(
        "allocate --checkpoint run --goal sum-rate", status=2
    )


def test_networks_with_coverage_holes_can_be_trained_on(cli):
    for seed in range(3):
        arrays = isacnet.simulate("tiny.yaml", seed, split="train").arrays()
        arrays["ue_covariance"][seed] = 0
        isacnet.save_network(isacnet.Network(**arrays), f"nets/{seed}.npz")
    cli("train --init bundled nets --set training.steps=3 --out run")
    assert curves("run")["validation/score"][-1] > -8


def test_a_model_of_ones_own_trains_resumes_and_competes(cli):
    model = f"{ROOT}/examples/own_model.py:HeteroGNN"
    train = f"{TRAIN} --goal balanced --set training.learning_rate=2e-3 --model {model}"
    cli(f"{train} --out whole")
    scores = curves("whole")["validation/score"]
    assert scores[-1] > scores[0] + 0.1
    kill_when([*train.split(), "--out", "killed"], Path("killed/state.safetensors").exists)
    cli(f"{train} --out killed")
    torch.testing.assert_close(state("killed"), state("whole"), rtol=0, atol=0)

    assert "name its code with --model" in cli("allocate --goal balanced --checkpoint whole", status=2)
    assert "own_model.py" not in Path("whole/model.json").read_text()
    use = f"--config tiny.yaml --goal balanced --checkpoint whole --model {model}"
    assert "Minimum rate" in cli(f"allocate {use} --set scenario.num_targets=0 --sir-floor-db -5")
    cli(f"compare {use} --drops 2 --trials 0 --workers 1 --sir-floor-db -8 --out out")
    ours = json.loads(Path("out/summary.json").read_text())["policies"]["gnn"]["last_step"]
    assert (ours["floors_met"], 0.5 < ours["share_of_optimum"]["mean"] < 1) == (1, True)


@pytest.mark.parametrize(
    ("code", "message"),
    [
        ("Mine = dict", "gives a dict, not a torch module"),
        ("class Mine(torch.nn.Linear): pass", "fails on a network of the paper (TypeError"),
        ("class Mine(torch.nn.Module): forward = lambda self, graph: graph['ap'].x", "must return two tensors"),
    ],
)
def test_a_wrong_model_gets_one_message(cli, code, message):
    Path("mine.py").write_text(f"import torch\n{code}\n")
    assert message in cli(TRAIN + " --model mine.py:Mine --out run", status=2)
    assert not Path("run").exists()


@pytest.mark.parametrize(
    "stages",
    [("start", "", "robust", "general"), ("service", "robust-service", "local", "watch")],
    ids=["general", "local"],
)
def test_each_bundled_model_can_be_trained_from_nothing(stages, tmp_path):
    small = [{"batch_size": 2, "scenario": {"num_aps": 8, "num_ues": 4, "num_targets": 2}}]
    changes = {"training.steps": 1, "training.mix": small, "training.validation": small}
    for number, stage in enumerate(stages):
        config = f"train-{stage}".rstrip("-")
        assert number or isacnet.load_config(config).training.init is None
        before = {"training.init": str(tmp_path / stages[number - 1] / "run")} if number else {}
        isacnet.train(config=config, overrides=changes | before, out=tmp_path / stage / "run")
    goal = "watch" if "watch" in stages else "energy-efficiency"
    assert isacnet.allocate(isacnet.simulate(), goal=goal, checkpoint=tmp_path / stages[-1] / "run").status == "ok"
