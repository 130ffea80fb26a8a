"""A network's long-term statistics, and the powers given to it."""

from dataclasses import KW_ONLY, InitVar, dataclass, fields
from typing import Any, Literal

import numpy as np

from isacnet.physics.checks import checked_fields
from isacnet.physics.pairs import LazyPairs

Status = Literal["ok", "floor-missed", "floor-unreachable"]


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
    check: InitVar[bool] = True

    def __post_init__(self, check: bool) -> None:
        if check:
            for name, value in checked_fields(self.arrays()).items():
                object.__setattr__(self, name, value)

    def arrays(self) -> dict[str, Any]:
        """The fields that are present, by their names in a network file."""
        return {f.name: getattr(self, f.name) for f in fields(self) if getattr(self, f.name) is not None}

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
    def shape(self) -> tuple[int, int, int, int]:
        """(K, M, L, N). Networks of one shape can share a batch."""
        return self.num_ues, self.num_aps, self.num_targets, self.num_antennas

    def __repr__(self) -> str:
        return "Network({} UEs, {} APs, {} targets, {} antennas)".format(*self.shape)


@dataclass(frozen=True, eq=False)
class Allocation:
    """Powers for one network, and what the policy knows about them."""

    data_power_w: np.ndarray
    """η, [K, M]; zero off the serving links."""
    sensing_power_w: np.ndarray
    """μ, [L, M]; zero off the illuminating links."""
    _: KW_ONLY
    status: Status = "ok"
    policy: str = ""
    sir_floor_db: float | None = None
    """The floor that was allocated for: lower than the one asked for if that was unreachable."""
    sir_ceiling_db: float | None = None
    """The highest reachable floor, if the policy had to compute it."""
    min_sinr_bound: float | None = None
    """From `optimal`: no powers that meet the floor give a higher minimum SINR."""
    gap: float | None = None
    """From `optimal`: 1 − minimum SINR / bound."""
    used_fallback: bool = False
    """A linear program had to secure the floor."""
    solver_failures: int = 0
    notes: tuple[str, ...] = ()
