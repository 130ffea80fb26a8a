"""Flags that several commands share."""

import math
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from cyclopts import Parameter, validators

from isacnet.errors import InputError, located

if TYPE_CHECKING:
    from isacnet.config import Config
    from isacnet.parallel import Workers
    from isacnet.scenario.build import Deployment

Count = Annotated[int, Parameter(validator=validators.Number(gte=1, lte=10**7))]
Seed = Annotated[int, Parameter(validator=validators.Number(gte=0, lt=2**62))]
Split = Literal["test", "validation", "train"]
Overrides = Annotated[list[str], Parameter(name="--set", consume_multiple=False, show_default=False)]


@Parameter(name="*", group="Settings")
@dataclass(frozen=True, kw_only=True)
class Settings:
    config: str | None = None
    """A bundled config's name, or a YAML file."""
    overrides: Overrides = field(default_factory=list)
    """Change one setting, as in --set scenario.num_ues=32. May be repeated."""
    sir_floor_db: Annotated[str | None, Parameter(allow_leading_hyphen=True)] = None
    """The effective SIR that every target must keep, or `none`. Default: the config's, -5."""

    def load(self, default: str = "paper", **more: Any) -> "Config":
        from isacnet.config import load_config

        floor = [] if self.sir_floor_db is None else [f"sir_floor_db={self.sir_floor_db.lower()}"]
        config = load_config(self.config or default, [*self.overrides, *floor])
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


Heading = Annotated[str | None, Parameter(group="Reading tables")]


@Parameter(name="*", group="A real deployment")
@dataclass(frozen=True, kw_only=True)
class Places:
    aps: Path | None = None
    """AP positions: CSV, TSV, xlsx or GeoJSON."""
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
    gains: Path | None = None
    """A UE × AP gain matrix (CSV, .npy or .mat) in place of the path-loss model."""
    gains_unit: Literal["linear", "gain-db", "loss-db"] | None = None
    """What the entries of --gains are."""
    lat_column: Heading = None
    """The heading of the latitudes, if it is not a usual one."""
    lon_column: Heading = None
    """... of the longitudes."""
    x_column: Heading = None
    """... of x in metres."""
    y_column: Heading = None
    """... of y in metres."""
    height_column: Heading = None
    """... of heights above the ground."""
    name_column: Heading = None
    """... of names."""
    power_column: Heading = None
    """... of the APs' budgets."""
    power_unit: Annotated[str | None, Parameter(group="Reading tables")] = None
    """W, mW, kW, dBm or dBW, if the heading does not say."""
    encoding: Heading = None
    """The text encoding, if it is not Unicode or Windows-1252."""
    sheet: Heading = None
    """The sheet of a workbook."""

    @property
    def given(self) -> bool:
        return self != Places()

    def blamed(self) -> AbstractContextManager[None]:
        """Name the user's files in any error from building a network out of them."""
        files = [str(path) for path in (self.gains, self.aps, self.ues, self.targets) if path]
        return located(", ".join(files)) if files else nullcontext()

    def _centre(self) -> tuple[float, float] | None:
        if (self.near is None) != (self.radius_m is None):
            raise InputError("--near and --radius-m go together")
        if self.near is None or self.radius_m is None:
            return None
        if not 0 < self.radius_m <= 500_000:
            raise InputError(f"--radius-m must be above 0 and at most 500000, not {self.radius_m:g}")
        try:
            first, second = (float(part) for part in self.near.replace("−", "-").split(","))
        except ValueError:
            first = second = math.nan
        if not math.isfinite(first + second):
            raise InputError(f"--near must be two numbers, as in 43.77782,11.23542, not '{self.near}'")
        return first, second

    def read(self, config: "Config") -> "tuple[Config, Deployment | None]":
        """The deployment, and the config with the numbers of UEs and targets to draw."""
        from isacnet.config import load_config

        if not self.given:
            return config, None
        if not (self.aps or (self.gains and not self.ues and self.near is None)):
            raise InputError("a deployment needs --aps; for random APs, use --config and --set")
        if (self.gains is None) != (self.gains_unit is None):
            raise InputError("--gains and --gains-unit (linear, gain-db or loss-db) go together")
        if self.targets and self.random_targets is not None:
            raise InputError("give --targets or --random-targets, not both")
        if bool(self.ues or self.gains) == (self.random_ues is not None):
            raise InputError("say where the UEs are: either --ues FILE (or --gains FILE), or --random-ues N")
        counts = {"scenario.num_ues": self.random_ues, "scenario.num_targets": self.random_targets or 0}
        config = load_config(config, {key: count for key, count in counts.items() if count is not None})
        centre = self._centre()

        from isacnet.files.columns import POWER_UNITS, TableOptions
        from isacnet.files.deployment import Sources, read_deployment

        unit = self.power_unit and self.power_unit.lower()
        if unit not in (None, *POWER_UNITS):
            raise InputError(f"--power-unit must be W, mW, kW, dBm or dBW, not '{self.power_unit}'")
        named = {
            key.removesuffix("_column"): value for key, value in vars(self).items() if key.endswith("_column") and value
        }
        options = TableOptions(named, unit, self.encoding, self.sheet)
        return config, read_deployment(
            Sources(
                self.aps,
                self.ues,
                self.targets,
                centre,
                self.radius_m,
                self.gains,
                self.gains_unit or "linear",
                options,
            )
        )


DEFAULT_SETTINGS, DEFAULT_WHERE, DEFAULT_PLACES = Settings(), Where(), Places()
