import json
import shutil
import subprocess
import sys

import numpy as np
import pytest
import torch
from torch_geometric.nn import MessagePassing

import isacnet
from isacnet.config import Model, load_config
from isacnet.physics.checks import LAYOUT
from isacnet.policies import iterative
from isacnet.policies.gnn import edges, sparse
from isacnet.policies.gnn.checkpoint import load_checkpoint
from isacnet.policies.gnn.graph import Graph, neighbours
from tests.helpers import REFERENCES, ROOT, assert_legal, drop, reference, score

pytestmark = pytest.mark.filterwarnings("ignore::isacnet.IsacnetWarning")


@pytest.mark.parametrize("name", REFERENCES)
def test_close_to_the_reference_optimum(name):
    network, stored = reference(name)
    allocation = isacnet.allocate(network)
    assert (allocation.status, allocation.used_fallback) == ("ok", False)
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


def test_edge_lists_and_blocks_pass_the_same_messages(monkeypatch):
    networks, results = [drop(seed, num_aps=48, num_ues=40, num_targets=6) for seed in (0, 1)], []
    for fill in (0, 2):
        monkeypatch.setattr(edges, "DENSE_FILL", fill)
        results.append([a.data_power_w for a in isacnet.allocate_many(networks, rounds=6, last_step=False)])
    graph = Graph(isacnet.link_coefficients(networks, torch.float32), torch.zeros(2), Model())
    assert isinstance(graph.ue_link, sparse.EdgeList)
    assert issubclass(sparse.Relay, MessagePassing)
    np.testing.assert_allclose(*results, rtol=2e-3, atol=1e-6)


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
    model = type(load_checkpoint().model)(Model())
    for weight in model.parameters():
        torch.nn.init.normal_(weight)
    c = isacnet.link_coefficients(drop(ap_power_spread_db=20), torch.float32)
    graph = Graph(c, torch.zeros(1), model.settings)
    for _, now in model.rounds(graph, model.start(graph), 30):
        assert (c.ap_total(now.power_w) <= c.budget_w * (1 + 1e-5)).all()


def test_the_fallback_says_so_and_rescues_even_two_rounds():
    network, _ = reference("paper-1")
    assert isacnet.allocate(network, sir_floor_db=4.9, rounds=2, last_step=False).status == "floor-missed"
    allocation = isacnet.allocate(network, sir_floor_db=4.9, rounds=2)
    assert (allocation.status, allocation.used_fallback) == ("ok", True)
    assert "linear program" in allocation.notes[0]
    assert score(network, allocation).sinr.min() > 0.5 * isacnet.allocate(network, "optimal", 4.9).min_sinr_bound


@pytest.mark.parametrize(("floor_db", "status"), [(3.0, "ok"), (9.0, "floor-unreachable")])
def test_the_last_step_of_large_networks(monkeypatch, floor_db, status):
    monkeypatch.setattr(iterative, "_MOST_UES_TO_REPAIR", 0)
    monkeypatch.setattr(iterative, "_MOST_UES_TO_REPAIR_ALWAYS", 0)
    network, _ = reference("paper-1")
    assert isacnet.allocate(network, sir_floor_db=floor_db, rounds=1, last_step=False).status != "ok"
    allocation = isacnet.allocate(network, sir_floor_db=floor_db, rounds=1)
    assert_legal(network, allocation)
    assert (allocation.status, allocation.used_fallback) == (status, False)
    assert 10 * np.log10(score(network, allocation).effective_sir.min()) >= allocation.sir_floor_db - 1e-3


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
    assert not loaded & {"lightning", "cvxpy", "clarabel", "highspy", "matplotlib"}


def test_the_bundled_model_is_small_and_comes_from_the_bundled_config():
    manifest = json.loads((ROOT / "checkpoints" / "model.json").read_text("utf-8"))
    assert load_config("train") == isacnet.Config(**manifest["config"])
    assert sum(path.stat().st_size for path in (ROOT / "checkpoints").iterdir()) < 1e6


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format_version": 2}, "newer"),
        ({"sha256": "0"}, "damaged"),
        ({"ranges": {"num_aps": 3}}, "damaged"),
        ({"architecture": {"width": 8}}, "do not fit"),
        ({"architecture": {"width": 10**9}}, "width"),
    ],
)
def test_bad_checkpoints_are_refused(tmp_path, change, message):
    folder = shutil.copytree(ROOT / "checkpoints", tmp_path / "run")
    assert load_checkpoint(folder).sha256 == load_checkpoint(folder / "model.safetensors").sha256
    (folder / "model.json").write_text(json.dumps(json.loads((folder / "model.json").read_text("utf-8")) | change))
    with pytest.raises(isacnet.InputError, match=message):
        load_checkpoint(folder)
