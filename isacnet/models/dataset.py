"""A label set as a PyG dataset."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import torch
from torch_geometric.data import Dataset, HeteroData

from isacnet.config.precoders import PrecoderLike, loaded_precoder
from isacnet.formats.labels import LabelSet
from isacnet.kernels.constants import LOWEST_LOG_SHARE
from isacnet.models.hetero import LIGHTS, SERVES, hetero_graph, links_in_order
from isacnet.physics.coefficients import link_coefficients
from isacnet.support.errors import InputError
from isacnet.support.storage import PathLike


class DropDataset(Dataset):
    """The drops of a folder from `isacnet.label`, as the graphs of `to_graph` with their solver-labelled powers.

    The edges ("ap", "serves", "ue") and ("ap", "lights", "target") each have `power_w`, and `y`: the log of that
    power's share of the AP's budget, at least −23, which is what a model of your own returns. Most beams
    lie at that bound, so fit them with `label_loss`.

        loader = torch_geometric.loader.DataLoader(isacnet.DropDataset("runs/labels"), batch_size=16)

    Args:
        folder: The label set.
        transform: Applied to each graph as it is read, as in any PyG dataset.
        precoder: Your own, if the labels were made under one.
    """

    def __init__(
        self,
        folder: PathLike,
        transform: Callable[[HeteroData], Any] | None = None,
        precoder: PrecoderLike | None = None,
    ) -> None:
        super().__init__(transform=transform)
        self._labels = LabelSet.open(Path(folder))
        self._precoder = self._labels.checked_precoder(precoder and loaded_precoder(precoder))
        self._seeds = self._labels.seeds()
        if not self._seeds:
            raise InputError(f"{folder}: no drop is labelled yet")

    def len(self) -> int:
        """The number of labelled drops."""
        return len(self._seeds)

    def get(self, idx: int) -> HeteroData:
        """The graph of one drop, with its labels."""
        network, label, _ = self._labels.read(self._seeds[idx], self._precoder)
        c = link_coefficients(network.believed(), torch.float32)
        graph = hetero_graph(c, self._labels.goal.with_floor(label.sir_floor_db).terms(c))
        power_w = c.pack(*(torch.from_numpy(own)[None].float() for own in (label.data_power_w, label.sensing_power_w)))
        for kind, links in zip((SERVES, LIGHTS), links_in_order(c), strict=True):
            graph[kind].power_w = power_w[links]
            graph[kind].y = (power_w[links] / c.budget_w[links]).log().clamp_min(LOWEST_LOG_SHARE)
        return graph
