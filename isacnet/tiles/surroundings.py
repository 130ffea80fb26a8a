"""What the rest of the network does to each tile, at given powers."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from isacnet.config import Detection
from isacnet.echoes.clutter import clutter_gain
from isacnet.physics.pairs import LazyPairs, sent_by_each
from isacnet.scenario.propagation import radio_of
from isacnet.tiles.far_field import Field
from isacnet.tiles.layout import Layout, Powers, Tile

# The share of its budget that an AP uses under `service`, on large validation drops.
_USUAL_LOAD = 0.8


def usual_powers(layout: Layout) -> Powers:
    """What a tile must assume of the others, since none waits for another."""
    links = sent_by_each((layout.serves, layout.illuminates))
    each = sparse.diags_array(_USUAL_LOAD * layout.network.ap_power_w / links.clip(1))
    return layout.serves @ each, layout.illuminates @ each


class Surroundings:
    """Power that goes to the nodes of other tiles counts as sent evenly in all directions."""

    def __init__(self, layout: Layout, powers: Powers) -> None:
        self.layout, self.network, self.powers, self.sent_w = layout, layout.network, powers, sent_by_each(powers)
        gain, pilots = self.network.ue_gain(), self.network.pilot_index
        on_pilot = pilots[:, None] == np.arange(max(pilots.max() + 1, min(self.network.pilot_length, len(pilots))))
        self._interference, self._light = (
            self.field(gain, self.sent_w),
            self.field(self.network.target_gain, self.sent_w),
        )
        self._pilots = self.field(gain, on_pilot.astype(float), at_aps=True)

    def field(self, gain: Any, weight: np.ndarray, at_aps: bool = False) -> Field:
        return Field(gain, weight, at_aps, self.network.wrap_side_m)

    def tile(self, index: int, for_scoring: bool = False) -> Tile:
        tile = (self.layout.for_scoring if for_scoring else self.layout.tile)(index).with_powers(self.powers)
        left_w = tile.sent_outside(self.sent_w)
        pending = {
            "at_ues_w": self._interference.outside(tile.ues, tile.aps, left_w),
            "pilot_gain": self._pilots.outside(tile.aps, tile.ues),
            "light_w": self._light.outside(tile.targets, tile.aps, left_w),
        }
        return replace(tile, pending=pending)

    def with_budgets_shared(self, tile: Tile) -> Tile:
        """An AP of the halo keeps the part of its budget that its links inside the tile have now."""
        sent_w = self.sent_w[tile.aps]
        share = np.divide(sent_by_each(tile.powers), sent_w, out=np.ones(len(sent_w)), where=sent_w > 0)
        budget_w = tile.part.ap_power_w * np.where(share > 1 - 1e-9, 1, share)
        return replace(tile, part=replace(tile.part, check=False, ap_power_w=budget_w))


class Disturbances:
    """The same for the detectors, once the light on all targets is known."""

    def __init__(self, surroundings: Surroundings, light_w: np.ndarray, settings: Detection) -> None:
        self.surroundings, network = surroundings, surroundings.network
        law, ap_m = partial(clutter_gain, radio_of(network), settings), network.ap_position_m
        assert ap_m is not None
        self._clutter = surroundings.field(LazyPairs(law, (ap_m,), (ap_m,), mean=law), surroundings.sent_w)
        self._echoes = surroundings.field(network.target_gain, light_w, at_aps=True)

    def tile(self, index: int) -> Tile:
        tile = self.surroundings.tile(index)
        pending = {
            "clutter_w": self._clutter.outside(tile.aps, tile.aps, tile.sent_outside(self.surroundings.sent_w)),
            "echoes_w": self._echoes.outside(tile.aps, tile.targets),
        }
        return replace(tile, pending=tile.pending | pending)
