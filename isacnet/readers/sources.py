"""Where a deployment comes from, and how to read it: the flags of the commands and the keywords of `deploy`."""

import math
import os
import re
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Annotated, Any, Literal, Union, get_args, get_origin

import numpy as np
from cyclopts import Parameter

from isacnet.readers.table import TableOptions
from isacnet.readers.units import checked_unit
from isacnet.support.errors import InputError, located, suggestion

Heading = Annotated[str | None, Parameter(group="Reading tables")]
OwnColumns = Annotated[Any, Parameter(group="Reading tables")]

_ROLES = ("lat", "lon", "x", "y", "height", "name", "power", "azimuth", "wanted", "priority", "min")
_UNITS = {"xy_unit": ("x", "y"), "height_unit": ("height",), "power_unit": ("power",), "wanted_unit": ("wanted",)}
_UNITS["min_unit"] = ("min",)


def _part_of(kind: str) -> Parameter:
    return Parameter(name=[f"--{kind}-sheet", f"--{kind}-variable"], group="Reading tables")


@Parameter(name="*", group="A real deployment")
@dataclass(frozen=True, eq=False, kw_only=True)
class Sources:
    """In Python, `aps`, `ues`, `targets` and `gains` may be arrays, `near` a pair, a column a number, and a
    table's own columns a dictionary."""

    aps: Any = None
    """AP positions: CSV, xlsx, GeoJSON, KML, KMZ, GPX, shapefile, GeoPackage or an array file, also zipped."""
    ues: Any = None
    """UE positions."""
    random_ues: int | None = None
    """Draw this many UEs instead."""
    targets: Any = None
    """Target positions. Without these or --random-targets there are none."""
    random_targets: int | None = None
    """Draw this many targets instead."""
    near: Annotated[Any, Parameter(allow_leading_hyphen=True)] = None
    """LAT,LON (or X,Y for tables in metres): keep only the sites around this point."""
    radius_m: float | None = None
    """The radius around --near."""
    merge_sectors: bool = False
    """Of the APs on one spot, keep only the first."""
    gains: Any = None
    """A UE × AP gain matrix (CSV, xlsx, .npy, .npz or .mat) in place of the path-loss model."""
    gains_unit: Literal["linear", "gain-db", "loss-db"] | None = None
    """What the entries of --gains are."""
    gains_rows: Literal["ues", "aps"] | None = None
    """What its rows are. Default: as its labels say, or else UEs."""
    gains_labels: Literal["none", "header", "column", "both"] | None = None
    """Whether its first row and its first column are labels, where numbers leave that open."""
    gains_noise_dbm: float | None = None
    """The noise power that it was divided by, if it was."""
    gains_tx_dbm: float | None = None
    """If its entries are received powers, such as RSRP in dBm: the transmit power that they were measured under."""
    gains_missing: Annotated[Any, Parameter(allow_leading_hyphen=True)] = None
    """A value that stands for a link that was not heard, such as -200; or several, with commas."""
    gains_column: str | None = None
    """The heading of the gains, in a table with a row for each link."""
    gains_drop: int | None = None
    """Which matrix of a stack, from 1."""
    gains_drop_axis: Literal["first", "last"] | None = None
    """The axis that the stack runs along. Default: the last in a MATLAB file, and else the first."""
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
    azimuth_column: Heading = None
    """The heading of the way that each AP's array faces, in degrees clockwise from north; or `none`."""
    aps_columns: OwnColumns = None
    """Columns and units for --aps alone, as in x=2,y=3,height=Mast,height_unit=ft,xy_unit=km,crs=EPSG:2223."""
    ues_columns: OwnColumns = None
    """... for --ues, which also has the columns wanted, priority and min."""
    targets_columns: OwnColumns = None
    """... for --targets. A map's third coordinate is height=z."""
    crs: Heading = None
    """The coordinate system of x and y, such as EPSG:25832."""
    encoding: Heading = None
    """The text encoding, if it is not Unicode or Windows-1252."""
    sheet: Heading = None
    """The sheet of a workbook, the layer of a map, or the file in an archive."""
    aps_sheet: Annotated[str | None, _part_of("aps")] = None
    """The same for --aps alone, or the variable of an array file, such as setup.positions or drops{2}."""
    ues_sheet: Annotated[str | None, _part_of("ues")] = None
    """... for --ues."""
    targets_sheet: Annotated[str | None, _part_of("targets")] = None
    """... for --targets."""
    gains_sheet: Annotated[str | None, _part_of("gains")] = None
    """... for --gains."""

    def __post_init__(self) -> None:
        for kind in ("aps", "ues", "targets", "gains"):
            if isinstance(source := getattr(self, kind), str | os.PathLike):
                object.__setattr__(self, kind, Path(source))

    @classmethod
    def of(cls, keywords: dict[str, Any]) -> "Sources":
        """From Python, where an array of gains is linear unless they say otherwise."""
        keywords = {key.replace("_variable", "_sheet"): value for key, value in keywords.items()}
        for name in keywords.keys() - cls.__dataclass_fields__.keys():
            raise InputError(f"unknown keyword '{name}'; {suggestion(name, cls.__dataclass_fields__)}")
        if not isinstance(keywords.get("gains"), str | os.PathLike | None):
            keywords.setdefault("gains_unit", "linear")
        return cls(**keywords)

    def given(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if value is not None and value is not False}

    def has(self, name: str) -> bool:
        return getattr(self, name) is not None

    @property
    def files(self) -> list[Path]:
        return [source for source in (self.gains, self.aps, self.ues, self.targets) if isinstance(source, Path)]

    def blamed(self) -> AbstractContextManager[None]:
        """Name the user's files in any error from building a network out of them."""
        return located(", ".join(map(str, self.files))) if self.files else nullcontext()

    def check(self) -> None:
        has = self.has
        if not (has("aps") or (has("gains") and not has("ues") and not has("near"))):
            raise InputError("a deployment needs --aps; for random APs, use --config and --set")
        if has("gains") != has("gains_unit"):
            raise InputError("--gains and --gains-unit (linear, gain-db or loss-db) go together")
        if has("targets") and has("random_targets"):
            raise InputError("give --targets or --random-targets, not both")
        if (has("ues") or has("gains")) == has("random_ues"):
            raise InputError("say where the UEs are: either --ues FILE (or --gains FILE), or --random-ues N")
        if self.merge_sectors and has("gains"):
            raise InputError("--merge-sectors does not go with --gains, whose columns are for the single sectors")
        for field in (field for field in fields(self) if has(field.name)):
            name = field.name
            flag, kind = "--" + name.replace("_", "-"), name.partition("_")[0]
            if kind in ("ues", "targets", "gains", "aps") and not has(kind):
                raise InputError(f"{flag} goes with --{kind}")
            choices = [choice for part in get_args(field.type) for choice in get_args(part)]
            if get_origin(field.type) is Union and choices and getattr(self, name) not in choices:
                raise InputError(f"{flag} must be one of {', '.join(choices)}, not {getattr(self, name)!r}")
        for kind in ("aps", "ues", "targets"):
            self.options(kind)
        if self.gains_noise_dbm is not None and not -200 <= self.gains_noise_dbm <= 0:
            raise InputError(f"--gains-noise-dbm must be from -200 to 0, such as -94, not {self.gains_noise_dbm:g}")
        if self.gains_tx_dbm is not None and not -60 <= self.gains_tx_dbm <= 100:
            raise InputError(f"--gains-tx-dbm must be from -60 to 100, such as 15, not {self.gains_tx_dbm:g}")
        if has("gains_tx_dbm") and self.gains_unit == "loss-db":
            raise InputError(
                "--gains-tx-dbm is for received powers: pass --gains-unit gain-db for dBm, or linear for mW"
            )

    def missing_gains(self) -> tuple[float, ...]:
        given = self.gains_missing
        try:
            values = given.replace("−", "-").split(",") if isinstance(given, str) else given
            return () if given is None else tuple(map(float, np.ravel(values)))
        except (ValueError, TypeError):
            raise InputError(f"--gains-missing takes numbers, as in -200 or -200,999, not '{given}'") from None

    def centre(self) -> tuple[float, float] | None:
        """(latitude, longitude), or (x, y) for tables in metres."""
        if self.has("near") != self.has("radius_m"):
            raise InputError("--near and --radius-m go together")
        if self.near is None or self.radius_m is None:
            return None
        if not 0 < self.radius_m <= 500_000:
            raise InputError(f"--radius-m must be above 0 and at most 500000, not {self.radius_m:g}")
        try:
            first, second = map(
                float, self.near.replace("−", "-").split(",") if isinstance(self.near, str) else self.near
            )
        except (ValueError, TypeError):
            first = second = math.nan
        if not math.isfinite(first + second):
            raise InputError(f"--near must be two numbers, as in 43.77782,11.23542, not '{self.near}'")
        return first, second

    def named(self) -> dict[str, str]:
        columns = {key: value for key, value in vars(self).items() if key.removesuffix("_column") in _ROLES}
        return {key.removesuffix("_column"): str(value) for key, value in columns.items() if value not in (None, "")}

    def own(self, kind: str) -> dict[str, str]:
        """What was said for one table alone."""
        given, flag, known = (
            getattr(self, f"{kind}_columns", None) or {},
            f"--{kind}-columns",
            [*_ROLES, *_UNITS, "crs"],
        )
        if isinstance(given, str):
            if "=" not in given:
                raise InputError(f"{flag} takes KEY=VALUE, as in x=2,y=3,height_unit=ft, not '{given}'")
            given = dict(item.partition("=")[::2] for item in re.split(r",(?=\s*\w+\s*=)", given))
        given = {str(key).strip(): str(value).strip() for key, value in given.items()}
        for key in given.keys() - set(known):
            raise InputError(f"{flag}: unknown key '{key}'; {suggestion(key, known)}")
        return given

    def options(self, kind: str, numbers: bool = True) -> TableOptions:
        """Without `numbers`, those that were given for all tables are left out."""
        sheet, path, own = getattr(self, f"{kind}_sheet"), getattr(self, kind), self.own(kind)
        shared = (
            sheet is None and isinstance(path, Path) and [p.resolve() for p in self.files].count(path.resolve()) > 1
        )
        named = {role: name for role, name in self.named().items() if numbers or not name.isdecimal()}
        if own.keys() & {"lat", "lon", "x", "y"}:
            named = {role: name for role, name in named.items() if role not in ("lat", "lon", "x", "y")}
        named |= {role: name for role, name in own.items() if role in _ROLES}
        units = {"power": checked_unit(self.power_unit, "power", "--power-unit")} if self.power_unit else {}
        for key in own.keys() & _UNITS.keys():
            units |= dict.fromkeys(_UNITS[key], checked_unit(own[key], _UNITS[key][0], f"--{kind}-columns {key}"))
        crs = own.get("crs") or (self.crs and str(self.crs))
        return TableOptions(named, units, self.encoding, sheet or self.sheet, crs, kind, shared)


NO_SOURCES = Sources()
