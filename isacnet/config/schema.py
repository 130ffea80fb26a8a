"""Every setting, with its range and default. configs/paper.yaml and docs/training.md explain them."""

import math
from typing import Annotated, Any, Literal, Self

from pydantic import (
    BeforeValidator,
    Field,
    field_validator,
    model_validator,
)

from isacnet.config.base import (
    FORMAT_VERSION,
    Count,
    Decibel,
    Deviation,
    Floor,
    Fraction,
    Nodes,
    NonNegative,
    Positive,
    Settings,
    Width,
    is_own,
)
from isacnet.config.goals import GoalFamily, GoalSetting, named_goal
from isacnet.config.precoders import OwnPrecoder, named_precoder
from isacnet.support import limits
from isacnet.support.errors import InputError, suggestion

# The means of 3GPP TR 38.901, Release 19, as Sionna RT 2.2 has them.
TARGETS_DBSM = {"small-drone": -12.81, "large-drone": -5.85, "person": -1.37, "car": 11.25}
LONGEST_DWELL_S = 10.0


def _named_target(given: Any) -> Any:
    if isinstance(given, str) and given.strip()[:1].isalpha() and given not in TARGETS_DBSM:
        raise InputError(f"'{given}' is neither a number nor a known target; {suggestion(given, TARGETS_DBSM)}")
    return TARGETS_DBSM.get(given, given) if isinstance(given, str) else given


Rcs = Annotated[Floor, BeforeValidator(_named_target)]
Detector = Literal["glrt", "glrt-noise-only", "glrt-nulling", "glrt-local", "lrt"]
Precoder = Annotated[Any, BeforeValidator(named_precoder)]
HIGHEST_NULLING = 1e12
TargetPathLoss = Literal["free-space", "urban"]


def check_downlink_share(share: float | None, pilot_length: int, coherence_samples: int) -> None:
    if share and share > (most := 1 - pilot_length / coherence_samples) + 1e-12:
        raise InputError(f"downlink_share is {share:g}, but the pilots leave only {most:g} of the time")


class Scenario(Settings):
    """Geometry, radio and association. The defaults are the paper's Section VII."""

    phase: Literal["tracking", "detection"] = "tracking"
    num_aps: Nodes = 16
    num_ues: Nodes = 16
    num_targets: Annotated[int, Field(ge=0, le=limits.NODES)] = 4
    num_regions: Nodes = 9
    num_antennas: Annotated[int, Field(ge=1, le=limits.ANTENNAS)] = 4

    aps_per_km2: Annotated[float, Field(ge=1e-3, le=1e6)] = 32.0
    area_km2: Annotated[float, Field(ge=1e-6, le=1e6)] | None = None
    ap_layout: Literal["uniform", "streets"] = "uniform"
    ue_cluster_radius_m: Positive | None = None
    reach_m: Annotated[float, Field(ge=1, le=1e6)] | None = None
    wrap_around: bool = False
    ap_height_m: NonNegative = 10.0
    ue_height_m: NonNegative = 1.65
    target_height_m: tuple[NonNegative, NonNegative] = (20.0, 100.0)
    cells_per_region: tuple[Width, Width, Width] = (8, 8, 4)

    carrier_hz: Annotated[float, Field(ge=1e6, le=1e13)] = 2e9
    bandwidth_hz: Positive = 20e6
    noise_dbm_per_hz: Decibel = -174.0
    noise_figure_db: Deviation = 0.0
    ap_power_w: Positive = 2.0
    ap_power_spread_db: Deviation = 0.0
    pilot_power_w: Positive = 1e-4
    pilot_length: Nodes = 8
    coherence_samples: Count = 50
    downlink_share: Annotated[float, Field(gt=0, le=1)] | None = None
    precoder: Precoder = "mr"
    precoder_digest: str | None = None
    """Of a user's own precoder, so that stored results tell its versions apart. It follows from `precoder`."""
    beam_nulling: Annotated[float, Field(ge=0, le=HIGHEST_NULLING)] = 0.0

    ue_line_of_sight: bool = False
    ue_fading: Literal["rayleigh", "rician"] = "rayleigh"
    target_line_of_sight: Literal["always", "urban"] = "always"
    target_path_loss: TargetPathLoss = "free-space"
    nlos_slope_db: Annotated[float, Field(ge=0, le=100)] = 36.7
    nlos_intercept_db: Decibel = 22.7
    nlos_shadowing_db: Deviation = 4.0
    los_shadowing_db: Deviation = 3.0
    shadowing: Literal["stream", "by-pair"] = "stream"
    min_distance_m: Positive = 10.0
    angular_spread_deg: Annotated[float, Field(ge=0, le=90)] = 15.0
    pointing_error_rad: Annotated[float, Field(ge=0, le=0.2)] = 0.01
    gain_error_db: Deviation = 0.0

    aps_per_ue: Count | None = 4
    transmitters_per_target: Count | None = 4
    receivers_per_target: Count = 1
    silent_masts: bool = False
    sensing_aps: Literal["region", "cell", "all"] = "region"
    scan_step: Annotated[int, Field(ge=0, le=10**9)] = 0

    @model_validator(mode="before")
    @classmethod
    def _with_digest(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        precoder = given.get("precoder")
        if callable(precoder) or isinstance(precoder, OwnPrecoder):
            own: Any = named_precoder(precoder)
            return given | {"precoder": own, "precoder_digest": own.digest}
        return given if is_own(precoder) else {key: value for key, value in given.items() if key != "precoder_digest"}

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.pilot_length >= self.coherence_samples:
            raise ValueError("pilot_length must be below coherence_samples, or no samples are left for data")
        check_downlink_share(self.downlink_share, self.pilot_length, self.coherence_samples)
        if self.target_height_m[0] > self.target_height_m[1]:
            raise ValueError("target_height_m must be [lowest, highest]")
        if self.ue_line_of_sight and min(self.ap_height_m, self.ue_height_m) <= 1:
            raise ValueError("the line-of-sight model needs ap_height_m and ue_height_m above 1 m")
        limits.check("cells per region", self.cells_per_region[0] * self.cells_per_region[1], 4096)
        limits.check("cells per region, in height", self.cells_per_region[2], 16)
        return self

    @property
    def side_m(self) -> float:
        """Of the square that random APs stand in."""
        return 1000 * math.sqrt(self.area_km2 or self.num_aps / self.aps_per_km2)

    @property
    def wrap_side_m(self) -> float | None:
        return self.side_m if self.wrap_around else None

    @property
    def noise_w(self) -> float:
        return 10 ** ((self.noise_dbm_per_hz + self.noise_figure_db - 30) / 10) * self.bandwidth_hz


class Detection(Settings):
    """The signal-level simulation behind `isacnet.detect`."""

    detector: Detector = "glrt"
    false_alarm: Annotated[float, Field(gt=0, lt=1)] = 0.01
    trials: Annotated[int, Field(ge=1, le=10**7)] = 100
    clutter_factor: Fraction = 0.01
    clutter_path_loss: Literal["mean", "los", "nlos"] = "mean"
    clutter_spread_deg: Annotated[float, Field(ge=0, le=90)] = 15.0
    samples: Annotated[int, Field(ge=1, le=10**4)] = 50
    dwell_s: Annotated[float, Field(gt=0, le=LONGEST_DWELL_S)] | None = None
    rcs_dbsm: Rcs = 10.0
    echo_gain: Literal["radar-equation", "path-gains"] = "radar-equation"
    rcs_correlation_deg: Annotated[float, Field(ge=0, le=1e4)] = 15.0
    receiver_mismatch: bool = False
    nearby_transmitters: Count | None = None
    nearby_targets: Count | None = None
    expected_rcs_dbsm: Rcs | None = None

    @property
    def is_local(self) -> bool:
        """Whether the detector looks only for the brightest transmitters' echoes, and takes other echoes as noise."""
        return self.detector in ("glrt-local", "lrt")

    @property
    def expected_over_true_rcs(self) -> float:
        """By what factor `lrt` misjudges a target's own RCS."""
        return 1.0 if self.expected_rcs_dbsm is None else 10 ** ((self.expected_rcs_dbsm - self.rcs_dbsm) / 10)


class Model(Settings):
    """The GNN's architecture. Nothing here depends on the size of a network."""

    width: Width = 48
    link_state: Width = 6
    node_state: Width = 8
    ue_neighbours: Width = 24
    target_neighbours: Width = 32
    pilot_neighbours: Width = 8


class Spread(Settings):
    """A setting drawn at random; exactly one of the three is given."""

    choice: Annotated[list[Any], Field(min_length=1)] | None = None
    uniform: tuple[float, float] | None = None
    log_uniform: tuple[Positive, Positive] | None = None

    @model_validator(mode="after")
    def _one(self) -> Self:
        if [self.choice, self.uniform, self.log_uniform].count(None) != 2:
            raise ValueError("give exactly one of choice, uniform and log_uniform")
        return self

    @property
    def extremes(self) -> list[Any]:
        return list(self.choice or self.uniform or self.log_uniform or ())


class Family(Settings):
    """One kind of drop in a training or validation mix."""

    weight: Positive = 1.0
    batch_size: Annotated[int, Field(ge=1, le=4096)] = 32
    scenario: dict[str, Any] = {}
    vary: dict[str, Spread] = {}
    sir_floor_db: tuple[Floor, Floor] | None = None
    neighbour_share: Annotated[float, Field(gt=0, le=1)] = 1.0


class Training(Settings):
    init: str | None = None
    seed: Annotated[int, Field(ge=0, lt=2**32)] = 0
    steps: Count = 2000
    learning_rate: Positive = 6e-3
    weight_decay: NonNegative = 1e-2
    rounds: tuple[Width, Width] = (7, 14)
    head_start_share: Fraction = 0.25
    head_start_rounds: Width = 40
    sharpness: tuple[Positive, Positive] = (15.0, 400.0)
    floor_weight: NonNegative = 1.5
    backoff_db: tuple[Positive, Positive] = (0.1, 3.0)
    mix: Annotated[list[Family], Field(min_length=1)] = [Family()]
    goals: list[GoalFamily] = []
    pool_batches: Count | None = None
    validation: Annotated[list[Family], Field(min_length=1)] = [Family()]
    validate_every: Count = 250
    keep: Literal["best", "last"] = "best"
    save_every: Count = 50
    supervised_share: Fraction = 0.0
    closed_loop_share: Fraction = 0.0
    report_error_db: Deviation = 1.5

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.rounds[0] > self.rounds[1]:
            raise ValueError("rounds must be [fewest, most]")
        return self


class Config(Settings):
    """All settings. Build one with `isacnet.load_config`."""

    format_version: int = FORMAT_VERSION
    goal: GoalSetting = GoalSetting()
    sir_floor_db: Floor | None = Field(
        default_factory=lambda given: named_goal(given.get("goal", GoalSetting()).name).sir_floor_db
    )
    scenario: Scenario = Scenario()
    detection: Detection = Detection()
    model: Model = Model()
    training: Training = Training()

    @property
    def floor_given(self) -> bool:
        """Whether somebody set the floor, so that it holds for any goal."""
        return "sir_floor_db" in self.model_fields_set

    @field_validator("format_version")
    @classmethod
    def _migrated(cls, _: int) -> int:
        """Later versions only added settings, whose defaults mean what version 1 did."""
        return FORMAT_VERSION
