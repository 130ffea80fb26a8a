import json
import shutil
import subprocess
import sys
from functools import partial
from types import SimpleNamespace

import numpy as np
import pytest
import torch
from torch_geometric.nn import MessagePassing

import isacnet
from isacnet.bench.foreign import with_foreign_channels
from isacnet.config import Model, load_config
from isacnet.kernels import programs
from isacnet.models import edges, features, kinds, sparse
from isacnet.models.graph import build_graph, neighbours
from isacnet.models.power_gnn import PowerGNN, rounds
from isacnet.models.resolve import resolve
from isacnet.physics.checks import LAYOUT
from isacnet.policies import last_step
from isacnet.policies.convex import rebalance
from isacnet.policies.gnn import search
from isacnet.scoring.metrics import Scorer
from isacnet.support import sizes
from tests.helpers import REFERENCES, ROOT, assert_legal, drop, reference, score

pytestmark = pytest.mark.filterwarnings("ignore::isacnet.IsacnetWarning")


@pytest.mark.parametrize("name", REFERENCES)
def test_close_to_the_reference_optimum(name):
    network, stored = reference(name)
    allocation = isacnet.allocate(network)
    assert (allocation.status, allocation.settled) == ("ok", True)
    assert np.log1p(score(network, allocation).sinr.min()) > 0.98 * np.log1p(stored["expected_optimal_min_sinr"])


def test_far_ahead_of_fpc_on_200_drops():
    networks = [drop(seed) for seed in range(200)]
    gnn, fpc = (
        np.mean(
            [
                score(*pair).rate_bps.min()
                for pair in zip(networks, isacnet.allocate_many(networks, policy), strict=True)
            ]
        )
        for policy in ("gnn", "fpc")
    )
    assert gnn > 2.7 * fpc


@pytest.mark.parametrize("size", [16, 96])
def test_relabelling_only_relabels_the_result(size):
    network, rng = drop(1, num_aps=size, num_ues=size, num_targets=size // 2), np.random.default_rng(0)
    order = {axis: rng.permutation(count) for axis, count in zip("KML", network.shape, strict=False)}
    arrays = network.arrays()
    for name, value in arrays.items():
        for position, axis in enumerate(LAYOUT[name][0]):
            value = value.take(order[axis], position) if axis in order else value
        arrays[name] = value
    arrays["pilot_index"] = rng.permutation(8)[arrays["pilot_index"]]
    first, second = (
        isacnet.allocate(n, sir_floor_db=-12, rounds=8, last_step=False) for n in (network, isacnet.Network(**arrays))
    )
    np.testing.assert_allclose(second.data_power_w, first.data_power_w[order["K"]][:, order["M"]], rtol=2e-3, atol=1e-6)
    np.testing.assert_allclose(
        second.sensing_power_w, first.sensing_power_w[order["L"]][:, order["M"]], rtol=2e-3, atol=1e-6
    )


@torch.inference_mode()
def test_edge_lists_and_blocks_pass_the_same_messages():
    c = isacnet.link_coefficients([drop(seed, num_aps=48, num_ues=40, num_targets=6) for seed in (0, 1)], torch.float32)
    model, results = resolve().model, []
    for listed in (False, True):
        graph = build_graph(
            c,
            isacnet.Goal("balanced", sir_floor_db=-8).batch(c.signal),
            Model(ue_neighbours=8, target_neighbours=3),
            listed,
        )
        *_, state = rounds(partial(model.step, graph), model.start(graph), 6)
        results.append(state.now.power_w)
    assert isinstance(graph.ue_link, edges.EdgeList)
    assert isinstance(sparse.RELAY, MessagePassing)
    np.testing.assert_allclose(*results, rtol=2e-3, atol=1e-6)


def test_a_batch_stops_each_network_where_it_would_stop_alone():
    networks = [drop(seed) for seed in range(12)]
    for network, *allocations in zip(
        networks, *(isacnet.allocate_many(networks, runtime=on) for on in (True, False)), strict=True
    ):
        for allocation in allocations:
            np.testing.assert_allclose(
                score(network, allocation).sinr.min(), score(network, isacnet.allocate(network)).sinr.min(), rtol=2e-3
            )


def test_a_batch_with_unreachable_floors_ends_as_its_networks_do_alone():
    networks = [drop(seed) for seed in range(10)]
    together = isacnet.allocate_many(networks, sir_floor_db=2)
    assert {allocation.status for allocation in together} == {"ok", "floor-unreachable"}
    for network, ours in zip(networks, together, strict=True):
        alone = isacnet.allocate(network, sir_floor_db=2)
        assert (ours.status, ours.sir_floor_db) == (alone.status, pytest.approx(alone.sir_floor_db, abs=1e-4))
        assert score(network, ours).sinr.min() == pytest.approx(score(network, alone).sinr.min(), rel=0.02)


def test_a_feature_is_added_in_one_place(monkeypatch, tmp_path):
    network, run = drop(), shutil.copytree(ROOT / "checkpoints" / "max-min", tmp_path / "run")
    before = isacnet.allocate(network, rounds=5).data_power_w
    added = {"new": features.Feature(lambda link: link.state.now.amplitude, (1, 3))}
    table = features.LINK._replace(features=added | features.LINK.features)
    monkeypatch.setitem(features.TABLES, "link", table)
    monkeypatch.setattr(kinds, "_stock_build", kinds._stock_build.__wrapped__)
    with pytest.warns(isacnet.IsacnetWarning, match="the kernels lack 'new'"):
        after = isacnet.allocate(network, rounds=5, checkpoint=run).data_power_w
    assert resolve(checkpoint=run).model.link.first.shape[1] == resolve().model.link.first.shape[1] + 2
    np.testing.assert_allclose(after, before, rtol=2e-3, atol=1e-6)


@pytest.mark.parametrize("goal", ["max-min", "balanced"])
def test_no_bad_drop_just_under_the_ceiling(goal):
    for network in map(drop, range(6)):
        floor_db, scorer = 10 * np.log10(isacnet.sir_ceiling(network)) - 0.1, Scorer(network)
        ours, best = (isacnet.allocate(network, policy, floor_db, goal=goal) for policy in ("gnn", "optimal"))
        assert scorer.worth(ours.goal, ours) > 0.95 * scorer.worth(best.goal, best)


@pytest.mark.parametrize("seed", [1, 57, 68])
def test_the_last_step_revives_ues_that_a_sum_of_rates_starved(seed):
    """On these drops the rounds leave some UEs with SINRs of 1e-10, whose powers a solver can mistake for zero."""
    network = drop(seed)
    floor_db, scorer = 10 * np.log10(isacnet.sir_ceiling(network)) - 0.1, Scorer(network)
    ours, best = (isacnet.allocate(network, policy, floor_db, goal="sum-rate") for policy in ("gnn", "optimal"))
    assert scorer.worth(ours.goal, ours) > 0.9 * scorer.worth(best.goal, best)


def test_a_round_that_gains_more_than_was_in_sight_does_not_end_the_search():
    """On these channels the fourth round gains 15%, and is still 13% from the optimum."""
    network = with_foreign_channels(drop(5436), 1_005_436)
    ours, best = (score(network, isacnet.allocate(network, policy)).sinr.min() for policy in ("gnn", "optimal"))
    assert ours > 0.98 * best


@pytest.mark.parametrize("seed", [1242, 4408])
def test_a_search_that_stalls_under_a_wasteful_beam_does_not_count_as_settled(seed):
    network = drop(seed)
    gnn, optimal = (score(network, isacnet.allocate(network, policy)).rate_bps.min() for policy in ("gnn", "optimal"))
    assert gnn > 0.98 * optimal
    assert not isacnet.allocate(network, last_step=False).settled


def test_the_links_of_an_ap_that_is_switched_off_disturb_nobody():
    arrays = drop(1).arrays()
    arrays["ap_power_w"] = arrays["ap_power_w"] * (np.arange(16) != arrays["serves"].sum(axis=0).argmax())
    network = isacnet.Network(**arrays)
    ours, best = (score(network, isacnet.allocate(network, policy)).sinr.min() for policy in ("gnn", "optimal"))
    assert ours > 0.98 * best


def test_the_callers_threads_are_left_as_they_were():
    torch.set_num_threads(2)
    try:
        isacnet.allocate(drop())
        assert torch.get_num_threads() == 2
    finally:
        torch.set_num_threads(1)


def test_neighbours_are_bounded_on_both_sides():
    scores = torch.rand(1, 500, 50, generator=torch.manual_seed(0))
    scores[..., 0] += 10
    scores[..., 1] += 5
    near = neighbours(scores, 3, 2)
    assert near.sum(2).max() <= 3
    assert near[..., 0].all(), "everyone keeps their first choice"
    assert near[..., 1:].sum(1).max() == 24


def test_budgets_hold_in_every_round_with_any_weights():
    torch.manual_seed(0)
    model = PowerGNN(Model())
    for weight in model.parameters():
        torch.nn.init.normal_(weight)
    c = isacnet.link_coefficients(drop(ap_power_spread_db=20), torch.float32)
    graph = build_graph(c, isacnet.Goal().batch(c.signal), model.settings)
    for state in rounds(partial(model.step, graph), model.start(graph), 30):
        assert (c.ap_total(state.now.power_w) <= c.budget_w * (1 + 1e-5)).all()


def test_the_fallback_says_so_and_rescues_even_two_rounds():
    network, _ = reference("paper-1")
    assert isacnet.allocate(network, sir_floor_db=4.9, rounds=2, last_step=False).status == "floor-missed"
    allocation = isacnet.allocate(network, sir_floor_db=4.9, rounds=2)
    assert (allocation.status, allocation.used_fallback) == ("ok", True)
    assert "linear program" in allocation.notes[0]
    assert score(network, allocation).sinr.min() > 0.98 * isacnet.allocate(network, "optimal", 4.9).min_sinr_bound


@pytest.mark.parametrize(("floor_db", "status"), [(4.5, "ok"), (9.0, "floor-unreachable")])
def test_the_last_step_of_large_networks(monkeypatch, floor_db, status):
    monkeypatch.setattr(sizes, "UES_FOR_QUICK_PROGRAMS", 0)
    network, _ = reference("paper-1")
    assert isacnet.allocate(network, sir_floor_db=floor_db, rounds=1).used_fallback
    monkeypatch.setattr(sizes, "UES_FOR_PROGRAMS", 0)
    assert isacnet.allocate(network, sir_floor_db=floor_db, rounds=1, last_step=False).status != "ok"
    allocation = isacnet.allocate(network, sir_floor_db=floor_db, rounds=1)
    assert_legal(network, allocation)
    assert (allocation.status, allocation.settled) == (status, False)
    assert allocation.used_fallback == ("a linear program secured the floor" in allocation.notes)
    assert any("has not settled" in note for note in allocation.notes)
    assert 10 * np.log10(score(network, allocation).effective_sir.min()) >= allocation.sir_floor_db - 1e-3


def test_a_failed_linear_program_is_not_said_to_have_finished(monkeypatch):
    network, _ = reference("paper-1")
    monkeypatch.setattr(rebalance, "LinearProgram", lambda **_: SimpleNamespace(maximise=lambda *_: None))
    monkeypatch.setattr(programs, "simplex", lambda *_: False)
    allocation = isacnet.allocate(network, sir_floor_db=4.9, rounds=2)
    assert (allocation.status, allocation.solver_failures, allocation.settled) == ("ok", 1, False)
    assert "failed" in allocation.notes[0]


@torch.inference_mode()
def test_only_an_impatient_search_gives_up_and_only_on_a_hopeless_floor():
    c = isacnet.link_coefficients([drop(seed) for seed in range(3)], torch.float32)
    run = partial(search.run_rounds, resolve(), None, c)
    assert run(isacnet.Goal(sir_floor_db=30), patient=False).gave_up.all()
    assert not run(isacnet.Goal(sir_floor_db=30), patient=True).gave_up.any()
    assert not run(isacnet.Goal(), patient=False).gave_up.any()


def test_a_floor_that_was_given_up_too_soon_is_searched_again():
    network, _ = reference("paper-1")
    goal, c = isacnet.Goal(sir_floor_db=4.0), isacnet.link_coefficients(network)
    run = partial(search.run_rounds, resolve(), None)
    given_up = run(c, goal.with_floor(30.0), False)
    patient = isacnet.allocate(network, goal=goal)
    (hasty,) = last_step.secure(c, goal, run, given_up, True)
    assert (patient.sir_ceiling_db, hasty.status) == (None, "ok")
    assert hasty.sir_ceiling_db > 4
    np.testing.assert_allclose(hasty.data_power_w, patient.data_power_w, rtol=1e-4)


@torch.inference_mode()
@pytest.mark.parametrize("runtime", [True, False], ids=["kernels", "edge lists"])
def test_a_search_that_hears_too_few_targets_runs_again_with_all(monkeypatch, runtime):
    monkeypatch.setattr(sizes, "BLOCKS_PER_NEIGHBOUR", 0)
    network, hearing = drop(0, num_aps=48, num_ues=32, num_targets=16), resolve().model
    c, goal = (
        isacnet.link_coefficients(network, torch.float32),
        isacnet.Goal(sir_floor_db=10 * np.log10(isacnet.sir_ceiling(network)) - 1),
    )
    deaf = PowerGNN(hearing.settings.model_copy(update={"target_neighbours": 1}))
    deaf.load_state_dict(hearing.state_dict())
    local, again, best = (
        search.run_rounds(resolve(model=model, runtime=runtime), count, c, goal, False).best_utility.item()
        for model, count in ((deaf, 64), (deaf, None), (hearing, None))
    )
    assert local < best - 0.1
    assert again == pytest.approx(best, abs=0.01)


def test_networks_on_edge_lists_end_where_they_would_on_blocks(monkeypatch):
    networks = [drop(seed) for seed in range(4)]
    on_blocks = isacnet.allocate_many(networks, runtime=False)
    monkeypatch.setattr(sizes, "BLOCKS_PER_NEIGHBOUR", 0)
    for network, *pair in zip(networks, on_blocks, isacnet.allocate_many(networks, runtime=False), strict=True):
        np.testing.assert_allclose(*(score(network, allocation).sinr.min() for allocation in pair), rtol=2e-3)


def test_the_interior_point_programs_of_large_networks_reach_the_optimum(monkeypatch):
    monkeypatch.setattr(sizes, "UES_FOR_QUICK_PROGRAMS", 0)
    monkeypatch.setattr(sizes, "LINKS_OFFERED_SINGLY", 0)
    network, _ = reference("paper-1")
    found, best = (
        isacnet.allocate(network, sir_floor_db=4.5, **more) for more in ({"rounds": 1}, {"policy": "optimal"})
    )
    assert (found.status, found.used_fallback, found.solver_failures) == ("ok", True, 0)
    assert score(network, found).sinr.min() > 0.98 * score(network, best).sinr.min()


def test_a_network_far_from_the_training_ranges_warns():
    with pytest.warns(isacnet.IsacnetWarning, match="num_antennas is 64"):
        assert isacnet.allocate(drop(num_antennas=64, num_ues=4)).notes
    assert not isacnet.allocate(drop()).notes


def test_inference_imports_no_trainer_and_no_solver():
    code = "import sys, isacnet; isacnet.allocate(isacnet.simulate()); print(*sys.modules)"
    loaded = set(
        subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    )
    assert "torch" in loaded
    assert not loaded & {"lightning", "cvxpy", "clarabel", "highspy", "matplotlib", "torch_geometric"}


@pytest.mark.parametrize(
    ("folder", "config"),
    [("max-min", "train"), ("general", "train-general"), ("local", "train-watch")],
)
def test_a_bundled_model_is_small_and_comes_from_its_bundled_config(folder, config):
    manifest = json.loads((ROOT / "checkpoints" / folder / "model.json").read_text("utf-8"))
    assert load_config(config) == isacnet.Config(**manifest["config"])
    assert manifest["step"] == load_config(config).training.steps or load_config(config).training.keep == "best"
    assert sum(path.stat().st_size for path in (ROOT / "checkpoints").rglob("*")) < 2e6


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format_version": 99}, "newer"),
        ({"layout": {}}, "do not fit"),
        ({"goals": [{"name": "other"}]}, "damaged"),
        ({"sha256": "0"}, "damaged"),
        ({"ranges": {"num_aps": 3}}, "damaged"),
        ({"architecture": {"width": 8}}, "do not fit"),
        ({"architecture": {"width": 10**9}}, "width"),
    ],
)
def test_bad_checkpoints_are_refused(tmp_path, change, message):
    folder = shutil.copytree(ROOT / "checkpoints" / "max-min", tmp_path / "run")
    assert resolve(checkpoint=folder).sha256 == resolve(checkpoint=folder / "model.safetensors").sha256
    (folder / "model.json").write_text(json.dumps(json.loads((folder / "model.json").read_text("utf-8")) | change))
    with pytest.raises(isacnet.InputError, match=message):
        resolve(checkpoint=folder)
