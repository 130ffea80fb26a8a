"""Flags that several commands share."""

from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from cyclopts import Parameter, validators

from isacnet.errors import InputError
from isacnet.progress import progress

if TYPE_CHECKING:
    from isacnet.config import Config, Detection
    from isacnet.parallel import Workers
    from isacnet.physics.goal import Goal
    from isacnet.physics.network import Network
    from isacnet.scenario.deployment import Deployment

Count = Annotated[int, Parameter(validator=validators.Number(gte=1, lte=10**7))]
Seed = Annotated[int, Parameter(validator=validators.Number(gte=0, lt=2**62))]
Split = Literal["test", "validation", "train"]
Overrides = Annotated[list[str], Parameter(name="--set", consume_multiple=False, show_default=False)]


@Parameter(name="*", group="Settings")
@dataclass(frozen=True, kw_only=True)
class ConfigFlags:
    config: str | None = None
    """A bundled config's name, or a YAML file."""
    overrides: Overrides = field(default_factory=list)
    """Change one setting, as in --set scenario.num_ues=32. May be repeated."""
    goal: str | None = None
    """max-min, balanced, proportional-fair or sum-rate. Default: the config's, max-min."""
    sensing_weight: float | None = None
    """How much the echoes count in the goal. Default: the goal's."""
    sir_floor_db: Annotated[str | None, Parameter(allow_leading_hyphen=True)] = None
    """The effective SIR that every target must keep, or `none`. Default: the goal's, which is -5 for max-min."""

    def load(self, default: str = "paper", **more: Any) -> "Config":
        from isacnet.config import load_config
        from isacnet.config.goals import named_goal

        floor = [] if self.sir_floor_db is None else [f"sir_floor_db={self.sir_floor_db.lower()}"]
        if self.goal is not None:
            named_goal(self.goal)
        goal = [] if self.goal is None else [f"goal={self.goal}"]
        config = load_config(self.config or default, [*goal, *self.overrides, *floor])
        more["goal__sensing_weight"] = self.sensing_weight
        return load_config(config, {key.replace("__", "."): value for key, value in more.items() if value is not None})

    def check_applies(self, stored: bool, places: "Places") -> None:
        """A stored network is complete, so flags that would shape it must not be ignored in silence."""
        if stored and places.given:
            raise InputError("give either stored networks or tables of positions (--aps and the like), not both")
        if stored and any(item.lstrip().startswith("scenario") for item in self.overrides):
            raise InputError("--set scenario.… does not change stored networks; leave it out")


@Parameter(name="*", group="Where to run")
@dataclass(frozen=True, kw_only=True)
class Where:
    workers: int | None = None
    """Local processes. Default: one for each core."""
    scheduler: str | None = None
    """The address of a Dask scheduler, to run on its cluster instead."""

    def pool(self) -> "Workers":
        from isacnet.parallel import Workers

        return Workers(self.workers, self.scheduler)


@Parameter(name="*", group="Roles")
@dataclass(frozen=True, kw_only=True)
class Roles:
    choose_roles: bool = False
    """First search for better listeners, beams, serving APs and pilots for the goal."""
    detection: float | None = None
    """Choose roles that bring each target's forecast up to this probability, such as 0.9."""
    forecast_detector: Literal["glrt", "glrt-noise-only", "glrt-nulling"] | None = None
    """The detector that --detection and the warnings about weak targets go by. Default: glrt-nulling."""

    def check(self) -> None:
        if self.detection is not None and not 0 < self.detection < 1:
            raise InputError(
                f"--detection must be a probability above 0 and below 1, such as 0.9, not {self.detection:g}"
            )

    def forecasting(self, config: "Config") -> "Detection":
        """The paper's test is the default of configs. For planning, the one that nulls the other targets is."""
        usual = "glrt-nulling" if config.detection.detector == "glrt" else config.detection.detector
        return config.detection.model_copy(update={"detector": self.forecast_detector or usual})

    def chooser(self, config: "Config", goal: "Goal") -> "partial[Network] | None":
        if not self.choose_roles and self.detection is None:
            return None
        from isacnet.roles.search import choose_roles

        return partial(choose_roles, goal=goal, detection=self.detection, **self.forecasting(config).model_dump())


Heading = Annotated[str | None, Parameter(group="Reading tables")]


def _part_of(kind: str) -> Parameter:
    return Parameter(name=[f"--{kind}-sheet", f"--{kind}-variable"], group="Reading tables")


@Parameter(name="*", group="A real deployment")
@dataclass(frozen=True, kw_only=True)
class Places:
    aps: Path | None = None
    """AP positions: CSV, xlsx, GeoJSON, KML, KMZ, shapefile, GeoPackage or an array file, also zipped."""
    ues: Path | None = None
    """UE positions."""
    random_ues: int | None = None
    """Draw this many UEs instead."""
    targets: Path | None = None
    """Target positions. Without these or --random-targets there are none."""
    random_targets: int | None = None
    """Draw this many targets instead."""
    near: Annotated[str | None, Parameter(allow_leading_hyphen=True)] = None
    """LAT,LON (or X,Y for tables in metres): keep only the sites around this point."""
    radius_m: float | None = None
    """The radius around --near."""
    merge_sectors: bool = False
    """Of the APs on one spot, keep only the first."""
    gains: Path | None = None
    """A UE × AP gain matrix (CSV, xlsx, .npy, .npz or .mat) in place of the path-loss model."""
    gains_unit: Literal["linear", "gain-db", "loss-db"] | None = None
    """What the entries of --gains are."""
    gains_rows: Literal["ues", "aps"] | None = None
    """What its rows are. Default: as its labels say, or else UEs."""
    gains_labels: Literal["none", "header", "column", "both"] | None = None
    """Whether its first row and its first column are labels, where numbers leave that open."""
    gains_noise_dbm: float | None = None
    """The noise power that it was divided by, if it was."""
    lat_column: Heading = None
    """The heading of the latitudes, if it is not a usual one; or the column's number, from 1."""
    lon_column: Heading = None
    """... of the longitudes."""
    x_column: Heading = None
    """... of x in metres."""
    y_column: Heading = None
    """... of y in metres."""
    height_column: Heading = None
    """... of heights above the ground, or `none`."""
    name_column: Heading = None
    """... of names, or `none`."""
    power_column: Heading = None
    """... of the APs' budgets, or `none`."""
    power_unit: Heading = None
    """W, mW, kW, dBm or dBW, if the heading does not say."""
    crs: Heading = None
    """The coordinate system of x and y, such as EPSG:25832."""
    encoding: Heading = None
    """The text encoding, if it is not Unicode or Windows-1252."""
    sheet: Heading = None
    """The sheet of a workbook, the layer of a map, or the file in an archive."""
    aps_sheet: Annotated[str | None, _part_of("aps")] = None
    """The same for --aps alone, or the variable of an array file."""
    ues_sheet: Annotated[str | None, _part_of("ues")] = None
    """... for --ues."""
    targets_sheet: Annotated[str | None, _part_of("targets")] = None
    """... for --targets."""
    gains_sheet: Annotated[str | None, _part_of("gains")] = None
    """... for --gains."""

    @property
    def given(self) -> bool:
        return self != Places()

    def blamed(self) -> AbstractContextManager[None]:
        from isacnet.readers.sources import Sources

        return Sources(**vars(self)).blamed()

    def read(self, config: "Config") -> "tuple[Config, Deployment | None]":
        """The deployment, and the config with the numbers of UEs and targets to draw. Sizes are checked at once."""
        from isacnet.scenario.deployment import checked_sizes

        if not self.given:
            checked_sizes(config.scenario)
            return config, None
        from isacnet.readers.deployment import prepared
        from isacnet.readers.sources import Sources

        with progress("Reading the tables"):
            return prepared(Sources(**vars(self)), config)


DEFAULT_SETTINGS, DEFAULT_WHERE, DEFAULT_PLACES, DEFAULT_ROLES = ConfigFlags(), Where(), Places(), Roles()
