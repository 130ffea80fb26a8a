"""`gnn` beside two published programs, on networks in their own set-ups."""

from pathlib import Path
from typing import Any

import numpy as np

from isacnet.goals.goal import Goal
from isacnet.pages.tables import Columns, Rows, TextTable, percent, table_of
from isacnet.physics.network import Network
from isacnet.policies.registry import allocate
from isacnet.readers.arrays import read_arrays
from isacnet.scenario.channels import from_channels
from isacnet.scoring.metrics import Metrics, evaluate
from isacnet.support.errors import InputError, located
from isacnet.support.warning import gathered

_ARRAYS = "energy_gain energy_noise_w energy_mbit_per_j sum_rate_covariance sum_rate_noise_w sum_rate_se".split()
_RADIO = {"aps_per_ue": None, "coherence_samples": 200, "bandwidth_hz": 20e6}
# In W for each Mb/s. It changes the figure, but not the best powers.
_TRAFFIC_POWER = 0.025
_ENERGY = Goal("energy-efficiency", amplifier_efficiency=0.4, fixed_power_w=1.025)


def _scored(network: Network, policy: str, goal: Goal) -> Metrics:
    with gathered():
        return evaluate(network, allocate(network, policy, goal=goal).data_power_w)


def mbit_per_joule(gain: np.ndarray, noise_w: float, policy: str = "gnn") -> float:
    """For gains [K, M] of APs with one antenna and 1 W, and a pilot of 0.2 W for each UE."""
    pilots = {"pilot_length": len(gain), "pilot_power_w": 0.2}
    network = from_channels(gain, 1.0, noise_w, num_antennas=1, **pilots, **_RADIO)
    metrics = _scored(network, policy, _ENERGY)
    assert _ENERGY.amplifier_efficiency and _ENERGY.fixed_power_w
    drawn_w = (metrics.ap_load * network.ap_power_w / _ENERGY.amplifier_efficiency + _ENERGY.fixed_power_w).sum()
    return 1 / (drawn_w / (metrics.rate_bps.sum() / 1e6) + _TRAFFIC_POWER)


def sum_se(covariance: np.ndarray, noise_w: float, policy: str = "gnn") -> float:
    """Σ log₂(1 + SINR), for APs of 1 W and ten pilots of 0.1 W that the UEs take in turn."""
    pilots = {"pilot_length": 10, "pilot_power_w": 0.1, "pilot_index": np.arange(len(covariance)) % 10}
    network = from_channels(covariance, 1.0, noise_w, **pilots, **_RADIO)
    return float(np.log2(1 + _scored(network, policy, Goal("sum-rate")).sinr).sum())


def peers(file: Path | None) -> Rows:
    """`file` holds the networks, and what each peer's own program reached on them."""
    if file is None:
        raise InputError("the part peers needs --peers; a checkout has the file as tests/data/peers.npz")
    with located(file):
        stored = read_arrays(file, _ARRAYS)
        for name in set(_ARRAYS) - stored.keys():
            raise InputError(f"the array {name} is missing")
    setups: dict[str, Any] = {
        "Energy efficiency (Mb/J), Nokia's GNN": (mbit_per_joule, *(stored[name] for name in _ARRAYS[:3])),
        "Sum SE (bit/s/Hz), WMMSE": (sum_se, *(stored[name] for name in _ARRAYS[3:])),
    }
    rows = []
    for name, (figure, networks, noise_w, theirs) in setups.items():
        ours = np.array([figure(channels, noise_w.item()) for channels in networks])
        ratio = ours / theirs
        rows.append({"name": name, "networks": len(ours), "peer": theirs.mean(), "gnn": ours.mean()})
        rows[-1] |= {"mean_ratio": ratio.mean(), "least_ratio": ratio.min()}
    return rows


def peers_table(rows: Rows) -> TextTable:
    columns: Columns = {"": "name", "Networks": "networks", "The peer": ("peer", ".3f"), "gnn": ("gnn", ".3f")}
    columns |= {"Mean ratio (%)": percent("mean_ratio", 2), "Least (%)": percent("least_ratio", 2)}
    return table_of("gnn beside two published programs", rows, columns)
