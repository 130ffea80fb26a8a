"""Which model runs, and on which engine."""

import copy
import json
import pickle
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import lightning
import numpy as np
import pytest
import safetensors.torch
import torch
from hypothesis import given
from hypothesis import strategies as st

import isacnet
from isacnet.kernels.compiling import Entry
from isacnet.models.checkpoint import BUNDLED
from isacnet.models.perceptron import Perceptron
from isacnet.models.power_gnn import PowerGNN
from isacnet.models.resolve import resolve
from isacnet.physics.precoders.registry import PRECODERS
from isacnet.policies.gnn import at_once
from isacnet.policies.spec import PolicySpec
from tests.helpers import ROOT, drop, score, small_networks

pytestmark = pytest.mark.filterwarnings("ignore::isacnet.IsacnetWarning")

RELEASED = ["mean", "max-min", "service", "urban", "operator", "any", "robust", "robust-service"]
QUIET = {"logger": False, "enable_checkpointing": False, "enable_progress_bar": False, "enable_model_summary": False}


def test_the_released_names_lead_to_three_checkpoints():
    assert len({BUNDLED[f"bundled-{name}"] for name in RELEASED}) == 3
    assert len(list((ROOT / "checkpoints").rglob("model.json"))) == 3


def hooked(model):
    for part in model.modules():
        if isinstance(part, Perceptron):
            part.register_forward_hook(lambda _, __, out: ({name: move / 2 for name, move in out[0].items()}, out[1]))


def with_other_scales(model):
    next(part for part in model.modules() if isinstance(part, Perceptron)).scales.mul_(3)


def with_fewer_rounds(model):
    model.usual_rounds = 2


def with_a_lazy_step(model):
    model.step = lambda graph, state: PowerGNN.step(model, graph, state)._replace(log_share=state.log_share - 0.1)


def with_an_outer_hook(model):
    model.register_forward_hook(lambda _, __, power_w: power_w / 3)


@pytest.mark.parametrize(
    ("goal", "edit"),
    [
        *(("service", edit) for edit in (hooked, with_other_scales, with_fewer_rounds, with_an_outer_hook)),
        *(("balanced", edit) for edit in (hooked, with_other_scales, with_a_lazy_step, with_an_outer_hook)),
    ],
)
def test_allocate_gives_what_the_forward_of_an_edited_model_does(goal, edit):
    network, model = drop(), isacnet.load_model(goal=goal)
    rounds = None if goal == "service" else 3
    options = {"goal": goal, "model": model, "rounds": rounds, "last_step": False}
    before = isacnet.allocate(network, **options).data_power_w
    edit(model)
    c = isacnet.link_coefficients(network)
    expected = c.unpack(model(c, goal, rounds).detach())[0][0]
    assert not np.allclose(before, expected, rtol=0.02)
    np.testing.assert_allclose(isacnet.allocate(network, **options).data_power_w, expected, rtol=1e-3, atol=1e-7)


def test_a_stock_model_with_other_weights_runs_in_kernels_with_those():
    model = isacnet.load_model(goal="service")
    before = isacnet.allocate(drop(), goal="service", model=model).data_power_w
    model.stages[3]["local_link"].third_bias.data += 1
    assert resolve(model=model).weights
    quick, plain = (isacnet.allocate(drop(), goal="service", model=model, runtime=on) for on in (True, False))
    np.testing.assert_allclose(quick.data_power_w, plain.data_power_w, rtol=5e-3, atol=1e-6)
    assert not np.allclose(quick.data_power_w, before, rtol=0.02)


def test_a_state_dict_of_the_earlier_layout_loads_and_gives_the_same_powers():
    stored = safetensors.torch.load_file(BUNDLED["bundled-max-min"].with_suffix(".safetensors"))
    model = isacnet.load_model(goal="balanced")
    assert stored["link.first"].shape != model.link.first.shape
    torch.nn.ModuleDict({"model": model}).load_state_dict({f"model.{name}": value for name, value in stored.items()})
    np.testing.assert_array_equal(*(isacnet.allocate(drop(), model=own).data_power_w for own in (model, None)))
    with pytest.raises(RuntimeError, match="size mismatch"):
        model.load_state_dict(stored | {"link.second": torch.zeros(3, 3)})


def test_a_model_that_meets_wrong_gains_under_a_users_trainer_hedges(tmp_path):
    changes = {"scenario.gain_error_db": 4, "scenario.num_ues": 4, "training.mix": [{"batch_size": 2}]}
    config, model = isacnet.load_config("paper", changes), isacnet.load_model()
    network = isacnet.simulate(config, 0, split="validation")
    assert "trusts the belief" in isacnet.allocate(network, model=model).notes[-1]
    trainer = lightning.Trainer(max_steps=1, limit_val_batches=0, **QUIET)
    trainer.fit(isacnet.PowerControlModule(model), isacnet.DropDataModule(config))
    isacnet.save_model(model, tmp_path / "model")
    for named in ({"model": model}, {"checkpoint": tmp_path / "model"}):
        assert not any("trusts" in note for note in isacnet.allocate(network, **named).notes)


def test_true_gains_are_never_stated_to_be_wrong():
    true = drop(gain_error_db=4)
    assert [isacnet.link_coefficients(own).gain_error_db.item() for own in (true, true.believed())] == [0, 4]


@pytest.mark.parametrize(("goal", "error_db"), [("max-min", 0), ("max-min", 3), ("service", 0), ("sum-rate", 0)])
def test_training_and_resuming_go_by_the_model_that_allocate_runs(tmp_path, goal, error_db):
    tiny = {"training.steps": 1, "training.mix": [{"batch_size": 2}], "training.validation": [{"batch_size": 1}]}
    isacnet.train(out=tmp_path, init="bundled", goal=goal, overrides=tiny | {"scenario.gain_error_db": error_db})
    used = resolve(isacnet.Goal(goal), bool(error_db))
    assert json.loads((tmp_path / "run.json").read_text())["inputs"]["init_sha256"] == used.sha256
    assert PolicySpec.parse("gnn").resolved(isacnet.Goal(goal), bool(error_db)) is used


def test_a_controller_has_one_rule_for_models_and_takes_a_new_error():
    for named in ({"checkpoint": "bundled-max-min"}, {"model": isacnet.load_model("bundled-max-min")}):
        with pytest.raises(isacnet.InputError, match="cannot hear reports"):
            isacnet.Controller(drop(), **named)
    controller = isacnet.Controller(drop(), gain_error_db=1)
    controller.update(drop().with_gain_error(6))
    told = isacnet.Controller(drop(), gain_error_db=6).step()
    np.testing.assert_allclose(controller.step().data_power_w, told.data_power_w, rtol=1e-2, atol=1e-6)


def test_models_and_controllers_can_be_pickled():
    model = pickle.loads(pickle.dumps(isacnet.load_model()))
    assert resolve(model=model).weights
    controller = isacnet.Controller(drop(), gain_error_db=4)
    controller.step()
    copies = [pickle.loads(pickle.dumps(controller)), copy.deepcopy(controller)]
    expected = controller.step(sinr=np.full(16, 0.2)).data_power_w
    for own in copies:
        np.testing.assert_array_equal(own.step(sinr=np.full(16, 0.2)).data_power_w, expected)


def test_a_precoder_without_a_kernel_runs_in_torch(monkeypatch):
    network = drop(precoder="local-mmse", pilot_power_w=0.1, num_ues=5)
    power_w = 0.1 * network.serves
    expected = isacnet.evaluate(network, power_w).sinr
    monkeypatch.setitem(PRECODERS, "local-mmse", PRECODERS["local-mmse"]._replace(quick=None))
    np.testing.assert_allclose(isacnet.evaluate(network, power_w).sinr, expected, rtol=1e-2)
    assert not np.allclose(isacnet.evaluate(replace(network, precoder="mr"), power_w).sinr, expected, rtol=0.1)


@given(small_networks(), st.sampled_from(["max-min", "balanced", "sum-rate", "service"]), st.sampled_from([None, -3.0]))
def test_the_one_call_gives_what_the_general_way_does(network, goal, floor_db):
    quick = isacnet.allocate(network, goal=goal, sir_floor_db=floor_db)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(at_once, "suits_the_call", lambda *_: False)
        general = isacnet.allocate(network, goal=goal, sir_floor_db=floor_db)
    for name, value in vars(general).items():
        assert getattr(quick, name) == (
            pytest.approx(value, rel=1e-6) if name.endswith(("_w", "gap", "bound")) and value is not None else value
        ), name


def test_the_unchecked_dispatch_gives_the_same_powers_to_callers_in_several_threads(monkeypatch):
    calls = [(drop(seed), goal) for seed in range(4) for goal in ("max-min", "service", "energy-efficiency")]
    calls += [(drop(0, precoder="local-mmse", num_ues=4), "balanced"), (drop(0, gain_error_db=3), "max-min")]

    def rates(call):
        return score(call[0], isacnet.allocate(call[0], goal=call[1])).rate_bps

    expected = list(map(rates, calls))
    monkeypatch.setattr(Entry, "checks_every_call", False)
    with ThreadPoolExecutor(4) as pool:
        for found, own in zip(pool.map(rates, calls * 3), expected * 3, strict=True):
            np.testing.assert_array_equal(found, own)
