"""Ordinary uses of a Lightning Trainer."""

import json

import lightning
import pytest
import torch
from lightning.pytorch.plugins import MixedPrecision
from lightning.pytorch.tuner import Tuner

import isacnet
from isacnet.models.experience import experience_of
from tests.comparison.test_own_answers import Fixed

pytestmark = pytest.mark.filterwarnings("ignore:::lightning")
TINY = {
    "scenario": {"num_aps": 8, "num_ues": 4, "num_targets": 2},
    "training": {"learning_rate": 2e-4, "mix": [{"batch_size": 3}], "validation": [{"batch_size": 2}]},
}


@pytest.fixture
def trainer(tmp_path):
    quiet = dict.fromkeys(("logger", "enable_checkpointing", "enable_progress_bar", "enable_model_summary"), False)
    return lambda **more: lightning.Trainer(
        max_steps=1, num_sanity_val_steps=0, default_root_dir=tmp_path, **quiet, **more
    )


def module(goal="service"):
    return isacnet.PowerControlModule(isacnet.load_model(goal=goal), goal)


@pytest.mark.parametrize("goal", ["max-min", "service"])
def test_the_gradient_is_the_same_under_a_scaler_and_under_accumulation(trainer, goal):
    found = []

    class Keep(lightning.Callback):
        def on_before_optimizer_step(self, trainer, module, optimizer):
            found.append(torch.cat([w.grad.flatten() for w in module.parameters() if w.grad is not None]))

    batch = isacnet.DropDataModule(TINY).training_batch(0)
    loader = torch.utils.data.DataLoader([batch, batch], batch_size=None, collate_fn=lambda own: own)
    scaler = MixedPrecision("16-mixed", "cpu", torch.amp.GradScaler("cpu"))
    for more in {}, {"plugins": [scaler]}, {"accumulate_grad_batches": 2}:
        trainer(callbacks=[Keep()], limit_val_batches=0, **more).fit(module(goal), loader)
    assert found[0].norm() > 1e-3
    torch.testing.assert_close(found[1], found[0])
    torch.testing.assert_close(found[2], found[0])


def test_it_comes_back_whole_from_a_checkpoint(trainer, tmp_path):
    goal = isacnet.Goal("service", sensing_weight=0.123)
    first, fit = isacnet.PowerControlModule(isacnet.load_model(goal=goal), goal, 1e-3), trainer()
    fit.fit(first, isacnet.DropDataModule(TINY))
    fit.save_checkpoint(tmp_path / "a.ckpt")
    second = isacnet.PowerControlModule.load_from_checkpoint(tmp_path / "a.ckpt", weights_only=True)
    assert (second.goal, second.learning_rate) == (goal, 1e-3)
    assert goal in experience_of(second.model).goals
    assert experience_of(second.model) == experience_of(first.model)
    torch.testing.assert_close(second.model.state_dict(), first.model.state_dict())


def test_a_users_class_must_be_given_again_and_its_goals_travel_with_its_weights(trainer, tmp_path):
    first, fit = isacnet.PowerControlModule(Fixed(-3.0, -3.0), "sum-rate"), trainer()
    fit.fit(first, isacnet.DropDataModule(TINY))
    fit.save_checkpoint(tmp_path / "a.ckpt")
    with pytest.raises(isacnet.InputError, match="weights of 'Fixed'; give an instance as model="):
        isacnet.PowerControlModule.load_from_checkpoint(tmp_path / "a.ckpt")
    second = isacnet.PowerControlModule.load_from_checkpoint(tmp_path / "a.ckpt", model=Fixed(0.0, 0.0))
    isacnet.save_model(second.model, tmp_path / "model")
    assert [goal["name"] for goal in json.loads((tmp_path / "model/model.json").read_text())["goals"]] == ["sum-rate"]
    # An earlier release stored the weights alone.
    second.load_state_dict({"model.shift": torch.ones(2)})


def test_loaders_bring_their_configs_learning_rate(trainer):
    data, fit = isacnet.DropDataModule(TINY), trainer()
    fit.fit(module(), data.train_dataloader(), data.val_dataloader())
    assert fit.optimizers[0].param_groups[0]["initial_lr"] == 2e-4


def test_it_tests_on_other_drops_and_predicts_legal_powers(trainer):
    data, own = isacnet.DropDataModule(TINY), module()
    before = experience_of(own.model)
    (tested,), (validated,) = trainer().test(own, data, verbose=False), trainer().validate(own, data, verbose=False)
    assert tested["test/ratio_to_fpc"] > 1
    assert tested["test/score"] != validated["validation/score"]
    (powers,) = trainer().predict(own, data)
    assert powers["data_power_w"].shape == (2, 4, 8)
    assert 1 < (powers["data_power_w"].sum(1) + powers["sensing_power_w"].sum(1)).max() < 2 + 1e-5
    assert experience_of(own.model) == before


def test_the_rate_finder_runs_as_the_manual_says_and_other_precisions_are_refused(trainer):
    found = Tuner(trainer()).lr_find(
        module(), datamodule=isacnet.DropDataModule(TINY), max_lr=0.01, num_training=5, early_stop_threshold=None
    )
    assert len(found.results["lr"]) == 5
    with pytest.raises(isacnet.InputError, match="precision='64-true'"):
        trainer(precision="64-true").fit(module(), isacnet.DropDataModule(TINY))
