"""Roles for a large network, a tile at a time. Tiles that share an AP take turns, so their changes never clash."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from isacnet.goals.goal import Goal
from isacnet.models.resolve import resolve
from isacnet.physics.masts import mast_totals, masts_of
from isacnet.physics.network import ROLES, Network
from isacnet.physics.pairs import held, sent_by_each
from isacnet.roles.moves import Own
from isacnet.roles.scoring import DetectionAim
from isacnet.roles.search import searched
from isacnet.support.progress import progress
from isacnet.tiles.layout import Layout, Tile
from isacnet.tiles.scores import scored
from isacnet.tiles.surroundings import Disturbances, Surroundings, usual_powers

_MASKS = ("listens", "illuminates", "serves")


def _confined(layout: Layout, masts: np.ndarray, tile: Tile) -> Tile:
    """A mast that listens for another tile's target stays silent. Its `core` becomes the masts that it has whole."""
    part = tile.part
    links = sent_by_each((layout.serves, layout.illuminates))

    def outside(everywhere: np.ndarray, inside: np.ndarray) -> np.ndarray:
        return mast_totals(masts, everywhere)[tile.aps] > mast_totals(masts[tile.aps], inside)

    elsewhere = outside(layout.listens.sum(axis=0), part.listens.sum(axis=0))
    # An AP without links counts too, since another tile may give it some.
    whole = ~outside(links + 1, sent_by_each((part.serves, part.illuminates)) + 1)
    return replace(tile, part=replace(part, check=False, ap_power_w=part.ap_power_w * ~elsewhere), core=whole)


def _search(goal: Goal, aim: DetectionAim | None, weights: dict[str, Any], device: str, tile: Tile) -> dict[str, Any]:
    network = tile.network()
    own = Own(tile.own_ues, tile.own_targets, tile.core)
    if not network.serves.any():
        return {name: getattr(network, name) for name in ROLES}
    aim = replace(aim, tested=np.flatnonzero(own.targets)) if aim else None
    model = resolve(goal, device=device, **weights)
    return searched(network, model, goal, aim, device, own)


def _merged(layout: Layout, tiles: list[Tile], found: list[dict[str, Any]]) -> Network:
    """A tile has all the links of its nodes, so their rows are replaced whole."""
    roles: dict[str, Any] = {"pilot_index": layout.network.pilot_index.copy()}
    for tile, own in zip(tiles, found, strict=True):
        roles["pilot_index"][tile.ues] = own["pilot_index"]
    for name in _MASKS:
        mask = getattr(layout, name)
        nodes = [tile.ues if name == "serves" else tile.targets for tile in tiles]
        rows, columns = mask.nonzero()
        links = [np.stack([rows, columns])[:, ~np.isin(rows, np.concatenate(nodes))]]
        for tile, own, indices in zip(tiles, found, nodes, strict=True):
            node, ap = own[name].nonzero()
            links.append(np.stack([indices[node], tile.aps[ap]]))
        pairs = np.concatenate(links, axis=1)
        mask = sparse.csr_array((np.ones(pairs.shape[1], bool), tuple(pairs)), mask.shape)
        roles[name] = held(mask) if isinstance(layout.network.serves, np.ndarray) else mask
    return replace(layout.network, check=False, **roles)


def searched_in_tiles(
    layout: Layout, goal: Goal, aim: DetectionAim | None, weights: dict[str, Any], device: str
) -> dict[str, Any]:
    """`weights` name the model. The layout ends up with the roles that were found."""
    work = partial(_search, goal, aim, weights, device)
    waiting = list(range(len(layout)))
    light_w = None
    masts = masts_of(layout.network)
    with progress("Choosing roles", len(layout)) as advance:
        while waiting:
            around = Surroundings(layout, usual_powers(layout))
            light_w = scored(around).light_w if aim and light_w is None else light_w
            cut = Disturbances(around, light_w, aim.settings).tile if aim and light_w is not None else around.tile
            taken = np.zeros(layout.network.num_aps, bool)
            wave = dict[int, Tile]()
            for index in waiting:
                if not taken[aps := layout.tile(index).aps].any():
                    taken[aps] = True
                    wave[index] = _confined(layout, masts, around.with_budgets_shared(cut(index)))
            found = layout.run(wave.__getitem__, work, "Choosing roles", list(wave), advance)
            layout.follow(_merged(layout, list(wave.values()), found))
            waiting = [index for index in waiting if index not in wave]
    return {name: getattr(layout.network, name) for name in ROLES}
