import numpy as np
import pytest
import torch
from torch_geometric.loader import DataLoader

import isacnet
from isacnet.models.hetero import LIGHTS, SERVES, hetero_graph
from tests.helpers import drop


def test_the_links_are_the_networks_and_the_features_are_well_scaled():
    network = drop()
    graph = isacnet.to_graph(network, "balanced")
    assert graph.validate()
    assert {kind: graph[kind].num_nodes for kind in graph.node_types} == {"ap": 16, "ue": 16, "target": 4}
    for kind, links in ((SERVES, network.serves), (LIGHTS, network.illuminates)):
        np.testing.assert_array_equal(graph[kind].edge_index.flip(0).T, np.argwhere(links))
    for values in (*graph.x_dict.values(), *graph.edge_attr_dict.values()):
        assert values.dtype == torch.float32
        assert values.abs().max() <= 3

    even = [
        links * 2 / (network.serves.sum(0) + network.illuminates.sum(0)).clip(1)
        for links in (network.serves, network.illuminates)
    ]
    np.testing.assert_allclose(graph["ue"].x[:, 2], np.log10(isacnet.evaluate(network, *even).sinr) / 2, atol=1e-4)
    np.testing.assert_allclose(graph["ue"].x[0, 4:], [1 / 3, 0, 0.15], rtol=1e-6)


def test_pygs_loader_batches_any_mix():
    graphs = [isacnet.to_graph(drop(num_targets=count, num_ues=3 + count)) for count in (0, 3, 1, 0)]
    (batch,) = DataLoader(graphs, batch_size=4)
    assert batch.validate()
    assert (batch["ue"].num_nodes, batch["target"].batch.tolist()) == (16, [1, 1, 1, 2])
    assert batch.num_edge_features == graphs[1].num_edge_features


def test_training_sees_what_the_loader_would_give():
    networks = [drop(seed) for seed in range(3)]
    c = isacnet.link_coefficients(networks, torch.float32)
    ours, (theirs,) = (
        hetero_graph(c, isacnet.Goal().batch(c.signal)),
        DataLoader(list(map(isacnet.to_graph, networks)), 3),
    )
    for name in ("x_dict", "edge_index_dict", "edge_attr_dict"):
        torch.testing.assert_close(getattr(ours, name), getattr(theirs, name), rtol=1e-4, atol=1e-4)


def test_contamination_points_from_the_ue_whose_data_leaks():
    # One antenna and one pilot: the leak at UE k is p_j tr Φ_j (β_k/β_j)², from the AP of UE j.
    gain, noise = np.array([[1e-9, 1e-10], [1e-12, 1e-9]]), 1e-13
    network = isacnet.from_channels(gain, 1.0, noise, num_antennas=1, aps_per_ue=1, pilot_length=1, pilot_power_w=0.1)
    estimate = 0.1 * gain.diagonal() ** 2 / (0.1 * gain.sum(axis=0) + noise)
    edges = isacnet.to_graph(network)["ue", "contaminates", "ue"]
    assert edges.edge_index.shape == (2, 2)
    for (source, victim), part in zip(edges.edge_index.T.tolist(), edges.edge_attr[:, 0].tolist(), strict=True):
        leak = estimate[source] * (gain[victim, source] / gain[source, source]) ** 2
        assert part == pytest.approx(leak / (leak + gain[victim].sum() + noise), rel=1e-4)
