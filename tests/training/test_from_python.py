"""Training with the ecosystem's own types, and modules in memory."""

import json
from pathlib import Path

import lightning
import numpy as np
import pytest
import safetensors.torch
import torch
from lightning.pytorch.callbacks import LearningRateMonitor, ModelCheckpoint
from lightning.pytorch.loggers import CSVLogger
from torch import nn
from torch_geometric.data import Dataset
from torch_geometric.loader import DataLoader
from torch_geometric.nn import Linear

import isacnet
from isacnet.config import Model
from isacnet.models.local_gnn import LocalGNN
from tests.helpers import assert_legal, drop, score

pytestmark = pytest.mark.filterwarnings("ignore:::lightning")

LINKS = ("ap", "serves", "ue"), ("ap", "lights", "target")
QUIET = {"enable_progress_bar": False, "enable_model_summary": False}
BARE = QUIET | {"logger": False, "enable_checkpointing": False}
TINY = isacnet.load_config(
    "paper",
    {"scenario": {"num_aps": 8, "num_ues": 5, "num_targets": 2}}
    | {"training": {"steps": 6, "rounds": [3, 4], "head_start_rounds": 2, "validate_every": 3}}
    | {"training.mix": [{"batch_size": 4}], "training.validation": [{"batch_size": 8}]},
)


@pytest.fixture(autouse=True)
def in_a_scratch_folder(cli):
    pass


class Plain(nn.Module):
    def __init__(self):
        super().__init__()
        self.heads = nn.ModuleList(Linear(-1, 1) for _ in LINKS)
        self.dropout = nn.Dropout(0.2)

    def forward(self, graph):
        return [head(self.dropout(graph[kind].edge_attr)) - 3 for kind, head in zip(LINKS, self.heads, strict=True)]


class Diverges(Plain):
    """After some steps its gradient is NaN, though its answer is finite."""

    def __init__(self, good_steps=0):
        super().__init__()
        self.good_steps, self.seen = good_steps, []

    def forward(self, graph):
        answer = super().forward(graph)
        if not self.training:
            return answer
        self.seen.append(self.heads[0].weight.detach().clone())
        return answer if len(self.seen) <= self.good_steps else [a + (a - a).abs().sqrt() for a in answer]


def test_train_does_what_the_command_does(cli):
    model = isacnet.train(config=TINY, goal="balanced", sensing_weight=0.3, seed=2, out="python")
    cli("train --config python/config.yaml --out command")
    ours, theirs = (safetensors.torch.load_file(f"{name}/model.safetensors") for name in ("python", "command"))
    torch.testing.assert_close(ours, theirs, rtol=0, atol=0)
    torch.testing.assert_close(model.state_dict(), ours, rtol=0, atol=0)
    assert isacnet.load_config("python/config.yaml").goal.terms == {"sensing_weight": 0.3}
    with pytest.raises(isacnet.InputError, match="finished run"):
        isacnet.train(config=TINY, out="python")


def test_train_takes_networks_and_a_module_in_memory():
    model, networks = Plain(), [isacnet.simulate(TINY, seed, split="train") for seed in range(4)]
    best = isacnet.train(*networks, model=model, goal="sum-rate", overrides={"training.steps": 3}, out="run")
    assert isinstance(best, Plain)
    assert json.loads(Path("run/model.json").read_text())["own_model"] == "Plain"
    assert_legal(networks[0], isacnet.allocate(networks[0], goal="sum-rate", checkpoint="run", model=Plain()))


def test_a_users_trainer_gets_logs_callbacks_and_exact_resuming():
    def fitted(stop, resume=None):
        torch.manual_seed(0)
        module = isacnet.PowerControlModule(LocalGNN(Model(width=8)), "service", learning_rate=3e-3)
        keeper = ModelCheckpoint("kept", "{step}", monitor="validation/score", mode="max", save_top_k=-1)
        options = {"logger": CSVLogger("logs"), "callbacks": [keeper, LearningRateMonitor()], "log_every_n_steps": 1}
        trainer = lightning.Trainer(max_steps=stop, **options, **QUIET)
        trainer.fit(module, isacnet.DropDataModule(TINY, batch_size=6), ckpt_path=resume)
        return module, trainer

    module, trainer = fitted(9)
    heading = Path(trainer.logger.log_dir, "metrics.csv").read_text().partition("\n")[0]
    assert {"train/loss", "validation/score", "validation/min_rate_mbps", "lr-AdamW"} <= set(heading.strip().split(","))
    assert trainer.datamodule.drawn == 9
    assert len(trainer.datamodule.training_batch(0)) == 6
    resumed, _ = fitted(9, "kept/step=3.ckpt")
    torch.testing.assert_close(resumed.state_dict(), module.state_dict(), rtol=0, atol=0)

    isacnet.save_model(module.model, "saved")
    network = drop()
    stored, held = (
        isacnet.allocate(network, goal="service", **o) for o in ({"checkpoint": "saved"}, {"model": module.model})
    )
    np.testing.assert_array_equal(stored.data_power_w, held.data_power_w)
    with pytest.raises(isacnet.InputError, match="trained for service and cannot serve"):
        isacnet.allocate(network, checkpoint="saved")
    with pytest.raises(isacnet.InputError, match="not empty"):
        isacnet.save_model(module.model, "saved")


@pytest.mark.parametrize("goal", ["service", "balanced", "energy-efficiency"])
def test_the_bundled_model_is_a_plain_module_of_ones_own(goal):
    network, model = drop(), isacnet.load_model(goal=goal)
    c, aim, before = isacnet.link_coefficients(network), isacnet.Goal(goal), isacnet.allocate(network, goal=goal)
    power_w = model(c, goal)
    assert (c.ap_total(power_w) <= 2 + 1e-5).all()
    best_w = c.pack(torch.tensor(before.data_power_w)[None], torch.tensor(before.sensing_power_w)[None])
    assert aim.utility(c, power_w).item() == pytest.approx(aim.utility(c, best_w).item(), abs=0.01)
    np.testing.assert_array_equal(isacnet.allocate(network, goal=goal, model=model).data_power_w, before.data_power_w)

    aim.utility(c, model(c, goal, rounds=2)).backward()
    torch.optim.Adam(model.parameters(), lr=0.02).step()
    assert not np.array_equal(isacnet.allocate(network, model, goal=goal).data_power_w, before.data_power_w)
    np.testing.assert_array_equal(isacnet.allocate(network, goal=goal).data_power_w, before.data_power_w)


def test_any_module_competes_and_is_left_fit_for_training():
    class Wrapped(nn.Module):
        def __init__(self):
            super().__init__()
            self.inner = isacnet.load_model()

        def forward(self, coefficients, goal):
            return self.inner(coefficients, goal)

    lazy, network = Plain(), drop()
    result = isacnet.compare([network], {"lazy": lazy, "wrapped": Wrapped(), "gnn": "gnn"}, goal="balanced", trials=0)
    rows = {row["policy"]: row["utility"] for row in result.rows}
    assert rows["lazy"] < rows["wrapped"] == pytest.approx(rows["gnn"], abs=0.01)
    result.write("out")
    assert lazy.training
    first, second = (isacnet.allocate(network, model=lazy, goal="balanced").data_power_w for _ in range(2))
    np.testing.assert_array_equal(first, second)
    lightning.Trainer(max_steps=1, **BARE).fit(isacnet.PowerControlModule(lazy), isacnet.DropDataModule(TINY))


def test_a_module_that_takes_a_network_stays_an_ordinary_policy():
    class Rule(nn.Module):
        def forward(self, network, floor_db):
            return 0.01 * network.serves, 0.01 * network.illuminates

    assert isacnet.allocate(drop(), Rule()).policy == "Rule"


def test_a_dataset_has_the_labels_on_its_edges():
    counts = isacnet.label(config=TINY, goal="balanced", drops=3, split="train", out="labels")
    graphs = isacnet.DropDataset("labels")
    assert (counts["ok"], len(graphs), isinstance(graphs, Dataset)) == (3, 3, True)
    network, stored = isacnet.simulate(TINY, 1, split="train"), np.load("labels/drop-000001.npz")
    for kind, name in zip(LINKS, ("data_power_w", "sensing_power_w"), strict=True):
        edges = graphs[1][kind]
        dense = np.zeros_like(stored[name])
        dense[edges.edge_index[1], edges.edge_index[0]] = edges.power_w
        np.testing.assert_allclose(dense, stored[name], rtol=1e-6)
        np.testing.assert_allclose(2 * edges.y.exp(), edges.power_w, rtol=1e-5, atol=1e-9)
    torch.testing.assert_close(graphs[1]["ue"].x, isacnet.to_graph(network, "balanced")["ue"].x)
    batch = next(iter(DataLoader(graphs, batch_size=3)))
    assert Plain()(batch)[0].numel() == len(batch[LINKS[0]].y) == 3 * network.serves.sum()
    assert score(network, isacnet.Allocation(stored["data_power_w"], stored["sensing_power_w"])).sinr.min() > 0


def test_training_stops_at_a_gradient_that_is_not_finite_with_the_last_good_weights():
    model = Diverges(good_steps=4)
    with pytest.raises(isacnet.InputError, match=r"stopped in step 5, since a gradient is not finite.*after step 3"):
        lightning.Trainer(max_steps=9, **BARE).fit(isacnet.PowerControlModule(model), isacnet.DropDataModule(TINY))
    assert torch.equal(model.heads[0].weight, model.seen[3])
    assert not torch.equal(model.seen[3], model.seen[4])


class Spare(Plain):
    def __init__(self):
        super().__init__()
        self.spare = Linear(-1, 4)


def test_a_lazy_layer_that_is_never_used_is_named(cli):
    assert "the lazy layer 'spare' is never used" in cli(f"train --model {__file__}:Spare --out run", status=2)


def test_the_command_says_so_and_leaves_the_run_unfinished(cli):
    flags = "--set training.steps=5 --set training.pool_batches=1 --set scenario.num_ues=4"
    printed = cli(f"train {flags} --model {__file__}:Diverges --out run", status=2)
    assert "run: training stopped in step 1, since a gradient is not finite" in printed
    assert "before training" in printed
    assert "Use it with" not in printed
    assert not json.loads(Path("run/run.json").read_text())["finished"]


def test_our_rounds_stop_too_and_the_run_keeps_its_last_good_state():
    calls = []

    def fails_later(outcome):
        calls.append(outcome.rate_bps.requires_grad and len(outcome.sinr) == 4)
        return outcome.rate_bps.log().mean(-1) * (1 if sum(calls) < 40 else torch.nan)

    with pytest.raises(isacnet.InputError, match="since the loss is not finite") as stopped:
        isacnet.train(config=TINY, overrides={"training.steps": 30}, goal=fails_later, out="run")
    with safetensors.safe_open("run/state.safetensors", "pt") as file:
        assert f"after step {json.loads(file.metadata()['standing'])['step']}." in str(stopped.value)
    assert all(weight.isfinite().all() for weight in isacnet.load_model("run").parameters())
