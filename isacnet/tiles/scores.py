"""A city's rates and forecasts. Inside a tile the formulas are the exact ones; the far field is an estimate."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from isacnet.config import Detection
from isacnet.detection.unannounced import Drones
from isacnet.scoring.coverage import Coverage
from isacnet.scoring.metrics import Metrics, Scorer, load_of, rate_bps
from isacnet.tiles.layout import Tile
from isacnet.tiles.surroundings import Disturbances, Surroundings

Forecaster = Callable[..., np.ndarray]
"""One of `detection.forecast`, with its settings, seed and device filled in."""


class Scores(NamedTuple):
    metrics: Metrics
    coverage: Coverage
    light_w: np.ndarray
    """[L]"""


def _scored(tile: Tile) -> tuple[np.ndarray, ...]:
    """Its own UEs with their SINRs and whether they can be served; its own targets with their light."""
    network = tile.network(hold=False)
    assert network.outside
    sinr, served, light_w = np.zeros(network.num_ues), np.zeros(network.num_ues, bool), network.outside.light_w
    if network.serves.any() or network.illuminates.any():
        scorer = Scorer(network)
        received = scorer.received(*tile.held_powers())
        sinr = received.sinr
        served = scorer.coverage.served
        light_w = light_w + received.illumination * network.target_gain.max(initial=0)
    ues, targets = tile.own_ues, tile.own_targets
    return tile.ues[ues], sinr[ues], served[ues], tile.targets[targets], np.asarray(light_w)[targets]


def _effective_sir(around: Surroundings, light_w: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Also the summed gain to each target's own receivers."""
    layout, gain = around.layout, around.network.target_gain
    echoes, heard_w = around.field(gain, light_w, at_aps=True), np.zeros(around.network.num_aps)
    listeners = layout.listens.T.tocsr()
    for core in layout.cores:
        if len(aps := core[np.diff(listeners[core].indptr) > 0]):
            own = np.unique(listeners[aps].indices)
            heard_w[aps] = echoes.outside(aps, own, light_w[own])()
    target, ap = layout.listens.nonzero()
    own_gain = np.bincount(target, gain[target, ap], len(light_w))
    echo = own_gain * light_w
    others = (layout.listens @ heard_w - echo).clip(0) if len(light_w) > 1 else 0 * echo
    with np.errstate(divide="ignore"):
        return np.divide(echo, others, out=np.zeros_like(echo), where=echo > 0), own_gain


def scored(around: Surroundings) -> Scores:
    network, results = (
        around.network,
        around.layout.run(partial(around.tile, for_scoring=True), _scored, "Scoring tiles"),
    )
    ues, sinr, served, targets, light_w = map(np.concatenate, zip(*results, strict=True))
    sinr, served, light_w = sinr[np.argsort(ues)], served[np.argsort(ues)], light_w[np.argsort(targets)]
    sir, own_gain = _effective_sir(around, light_w)
    reached = around.layout.illuminates.sum(axis=1) > 0
    metrics = Metrics(sinr, rate_bps(network, sinr), sir, load_of(network, around.sent_w))
    masks = served, reached | (light_w > 0), own_gain > 0
    return Scores(metrics, Coverage(*masks, all(mask.all() for mask in masks)), light_w)


def _forecast(work: Forecaster, tile: Tile) -> tuple[np.ndarray, np.ndarray]:
    own = np.flatnonzero(tile.own_targets)
    return tile.targets[own], work(tile.network(), tile.held_powers(), tested=own)


def forecast_in_tiles(around: Surroundings, light_w: np.ndarray, settings: Detection, work: Forecaster) -> np.ndarray:
    prepare = Disturbances(around, light_w, settings).tile
    results = around.layout.run(prepare, partial(_forecast, work), "Forecasting tiles")
    targets, chances = map(np.concatenate, zip(*results, strict=True))
    return chances[np.argsort(targets)]


def unannounced_in_tiles(
    around: Surroundings, light_w: np.ndarray, settings: Detection, drones: Drones, work: Forecaster
) -> np.ndarray:
    prepare = Disturbances(around, light_w, settings).tile
    light = around.field(drones.gain, around.sent_w)
    home = around.layout.home_of(drones.position_m)
    chances = np.zeros(len(home))
    for index in np.unique(home).tolist():
        tile = prepare(index)
        own = np.flatnonzero(home == index)
        from_outside_w = light.outside(own, tile.aps, tile.sent_outside(around.sent_w))()
        chances[own] = work(tile.network(), tile.held_powers(), drones.part(own, tile.aps, from_outside_w))
    return chances
