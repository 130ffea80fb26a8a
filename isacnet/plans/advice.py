"""What `allocate` adds to the powers: the forecast, and advice on what looks wrong."""

import numpy as np

from isacnet.config import Detection
from isacnet.detection.forecast import forecast
from isacnet.errors import InputError
from isacnet.physics.allocation import Allocation
from isacnet.physics.formulas import sinr
from isacnet.physics.metrics import Metrics, Scorer
from isacnet.physics.network import Network
from isacnet.policies.fpc import fractional_share
from isacnet.text import counted, listed, weak_targets

_MOST_TARGETS_TO_FORECAST = 64
_POOR_CHANCE = 0.5
_OUT_OF_RANGE_SINR = 1e-4
# The worst UE holds everyone back if its rate is under this share of what the typical UE gets from the simplest rule.
_HELD_BACK = 0.02


def forecasts(
    network: Network, allocation: Allocation, settings: Detection, seed: int, device: str
) -> tuple[dict[str, np.ndarray], list[str]]:
    """By detector, the one that decides first; and notes on what they leave out."""
    if network.num_targets > _MOST_TARGETS_TO_FORECAST:
        return {}, [f"no forecast for over {_MOST_TARGETS_TO_FORECAST} targets; `isacnet.forecast_detection` makes one"]
    found, notes = dict[str, np.ndarray](), dict[str, None]()
    powers = (allocation.data_power_w, allocation.sensing_power_w)
    for detector in dict.fromkeys([settings.detector, "glrt-nulling", "glrt"]) if network.num_targets else ():
        try:
            found[detector], more = forecast(
                network, powers, settings.model_copy(update={"detector": detector}), seed, device
            )
        except InputError as error:
            more = [f"no forecast for {detector}: {error}"]
        notes |= dict.fromkeys(more)
    return found, list(notes)


def detection_advice(
    network: Network, allocation: Allocation, chances: dict[str, np.ndarray], roles_for_detection: bool
) -> list[str]:
    if not chances:
        return []
    detector, values = next(iter(chances.items()))
    poor = [i for i in np.argsort(values) if values[i] < _POOR_CHANCE and i not in allocation.unseen_targets]
    if not poor:
        return []
    if network.num_antennas == 1:
        advice = "one antenna can neither aim a beam nor tell echoes apart, so try more antennas at each AP"
    else:
        power = "a higher --sensing-weight" if allocation.goal and allocation.goal.sensing_weight else "--goal balanced"
        advice = f"try {power} and {'more APs near them' if roles_for_detection else '--choose-roles --detection 0.9'}"
    names = weak_targets(network.target_name, poor, values)
    return [f"{counted(len(poor), 'target')} would mostly be missed by {detector}: {names}; {advice}"]


def rate_advice(scorer: Scorer, allocation: Allocation, metrics: Metrics, random_ues: bool) -> list[str]:
    network, c, served, notes = scorer.network, scorer.coefficients, scorer.coverage.served, []
    worst, by_rule = metrics.sinr[served].min(), sinr(c, fractional_share(c) * c.budget_w)[0].numpy()
    typical = np.log1p(np.median(by_rule[served]))
    if (
        allocation.goal
        and allocation.goal.fairness == 1
        and np.log1p(np.median(metrics.sinr[served])) < _HELD_BACK * typical
    ):
        weakest_first = [i for i in np.argsort(by_rule) if served[i]]
        weak = [i for i in weakest_first if by_rule[i] <= worst] or weakest_first[:1]
        notes.append(
            f"max-min holds every UE down to {metrics.rate_bps[served].min() / 1e6:.2g} Mb/s for the sake of "
            f"{listed('UE', network.ue_name, weak)}, which the APs barely reach; --goal balanced serves the others well"
        )
    elif len(starved := np.flatnonzero(served & (np.log1p(metrics.sinr) < 1e-3 * typical))):
        notes.append(f"next to no rate goes to {listed('UE', network.ue_name, starved)}")
    if random_ues and metrics.sinr.min() < _OUT_OF_RANGE_SINR and by_rule.min() < _OUT_OF_RANGE_SINR:
        notes.append(
            "some random UEs are far out of range; crop with --near and --radius-m, or keep them near the APs with "
            "--set scenario.ue_cluster_radius_m=100"
        )
    return notes


def status_advice(allocation: Allocation) -> list[str]:
    notes = list(allocation.notes)
    if allocation.status == "floor-missed":
        notes.append("a target is under the floor")
    if failures := allocation.solver_failures:
        notes.append(f"a solver failed {counted(failures, 'time')}, so these may not be the best powers")
    return notes
