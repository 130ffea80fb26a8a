"""A network's long-term statistics."""

import math
from dataclasses import InitVar, dataclass, field
from typing import Any

import numpy as np

from isacnet.config import Config
from isacnet.config.goals import named_goal
from isacnet.errors import InputError
from isacnet.physics.checks import LAYOUT, checked_fields
from isacnet.physics.pairs import LazyPairs


@dataclass(frozen=True)
class Origin:
    """The goal and detection settings of the config that a network was drawn from, where they are not the defaults."""

    settings: dict[str, Any]
    warned: set[str] = field(default_factory=set)
    """The calls that have said that they drop them."""

    @classmethod
    def of(cls, config: Config) -> "Origin":
        settings = {key: value for key, value in config.detection.unusual().items() if key != "trials"}
        if goal := config.goal.unusual():
            settings["goal"] = " ".join(
                str(value) if key == "name" else f"{key}={value}" for key, value in goal.items()
            )
        if config.sir_floor_db != named_goal(config.goal.name).sir_floor_db:
            settings["sir_floor_db"] = config.sir_floor_db
        return cls(settings)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Network:
    """K UEs, M APs with N antennas, and L targets. docs/files.md describes each array.

    The constructor checks shapes, signs, finiteness and consistency. In a large network built from positions,
    the three complex arrays are computed when they are indexed, and are never held whole.
    """

    ue_covariance: np.ndarray | LazyPairs
    pilot_index: np.ndarray
    serves: np.ndarray
    target_steering: np.ndarray | LazyPairs
    beam_covariance: np.ndarray | LazyPairs
    target_gain: np.ndarray
    illuminates: np.ndarray
    listens: np.ndarray
    ap_power_w: np.ndarray
    noise_w: float
    pilot_power_w: float
    pilot_length: int
    carrier_hz: float = 2e9
    bandwidth_hz: float = 20e6
    coherence_samples: int = 50
    precoder: str = "mr"
    ap_position_m: np.ndarray | None = None
    ue_position_m: np.ndarray | None = None
    target_position_m: np.ndarray | None = None
    ap_azimuth_rad: np.ndarray | None = None
    pointing_error_rad: float | None = None
    region_size_m: np.ndarray | None = None
    cells_per_region: np.ndarray | None = None
    ap_name: np.ndarray | None = None
    ue_name: np.ndarray | None = None
    target_name: np.ndarray | None = None
    ap_row: np.ndarray | None = None
    ue_row: np.ndarray | None = None
    target_row: np.ndarray | None = None
    map_origin_deg: np.ndarray | None = None
    nlos_law: np.ndarray | None = None
    ue_wanted_rate_bps: np.ndarray | None = None
    ue_priority: np.ndarray | None = None
    origin: Origin | None = None
    """Only for warnings, and not stored."""
    check: InitVar[bool] = True

    def __post_init__(self, check: bool) -> None:
        if check:
            for name, value in checked_fields(self.arrays()).items():
                object.__setattr__(self, name, value)

    def arrays(self) -> dict[str, Any]:
        """The fields that are present, by their names in a network file."""
        present = {name: getattr(self, name) for name in LAYOUT if getattr(self, name) is not None}
        # MR goes without saying, as in the files that had no other precoder.
        if isinstance(self.precoder, str) and self.precoder == "mr":
            del present["precoder"]
        return present

    @property
    def num_ues(self) -> int:
        return self.serves.shape[0]

    @property
    def num_aps(self) -> int:
        return self.serves.shape[1]

    @property
    def num_targets(self) -> int:
        return self.listens.shape[0]

    @property
    def num_antennas(self) -> int:
        return self.ue_covariance.shape[-1]

    @property
    def bps_per_nat(self) -> float:
        """A UE's rate is this times ln(1 + SINR): (τc − τp)/τc · B / ln 2."""
        return (1 - self.pilot_length / self.coherence_samples) * self.bandwidth_hz / math.log(2)

    @property
    def shape(self) -> tuple[int, int, int, int]:
        """(K, M, L, N). Networks of one shape can share a batch."""
        return self.num_ues, self.num_aps, self.num_targets, self.num_antennas

    def __repr__(self) -> str:
        return "Network({} UEs, {} APs, {} targets, {} antennas)".format(*self.shape)


def checked_network(network: object) -> Network:
    if not isinstance(network, Network):
        raise InputError(f"expected a Network, not {type(network).__name__}; see load_network and simulate")
    return network
