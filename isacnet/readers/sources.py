"""Where a deployment comes from, and how to read it: the flags of the commands and the keywords of `deploy`."""

import math
import os
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

from isacnet.errors import InputError, located
from isacnet.readers.columns import POWER_UNITS
from isacnet.readers.table import TableOptions

_CHOICES = {
    "gains_unit": ("linear", "gain-db", "loss-db"),
    "gains_rows": ("ues", "aps"),
    "gains_labels": ("none", "header", "column", "both"),
}


@dataclass(frozen=True, eq=False, kw_only=True)
class Sources:
    """`aps`, `ues`, `targets` and `gains` are paths or arrays. `isacnet allocate --help` explains the rest."""

    aps: Any = None
    ues: Any = None
    random_ues: int | None = None
    targets: Any = None
    random_targets: int | None = None
    near: str | tuple[float, float] | None = None
    radius_m: float | None = None
    merge_sectors: bool = False
    gains: Any = None
    gains_unit: Any = None
    gains_rows: Any = None
    gains_labels: Any = None
    gains_noise_dbm: float | None = None
    lat_column: str | int | None = None
    lon_column: str | int | None = None
    x_column: str | int | None = None
    y_column: str | int | None = None
    height_column: str | int | None = None
    name_column: str | int | None = None
    power_column: str | int | None = None
    power_unit: str | None = None
    crs: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    aps_sheet: str | None = None
    ues_sheet: str | None = None
    targets_sheet: str | None = None
    gains_sheet: str | None = None

    def __post_init__(self) -> None:
        for kind in ("aps", "ues", "targets", "gains"):
            if isinstance(source := getattr(self, kind), str | os.PathLike):
                object.__setattr__(self, kind, Path(source))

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
        for name in (field.name for field in fields(self) if has(field.name)):
            flag, kind = "--" + name.replace("_", "-"), name.partition("_")[0]
            if kind in ("ues", "targets", "gains", "aps") and not has(kind):
                raise InputError(f"{flag} goes with --{kind}")
            if name in _CHOICES and getattr(self, name) not in _CHOICES[name]:
                raise InputError(f"{flag} must be one of {', '.join(_CHOICES[name])}, not {getattr(self, name)!r}")
        if self.power_unit and self.power_unit.lower() not in POWER_UNITS:
            raise InputError(f"--power-unit must be W, mW, kW, dBm or dBW, not '{self.power_unit}'")
        if self.gains_noise_dbm is not None and not -200 <= self.gains_noise_dbm <= 0:
            raise InputError(f"--gains-noise-dbm must be from -200 to 0, such as -94, not {self.gains_noise_dbm:g}")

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
        columns = {key: value for key, value in vars(self).items() if key.endswith("_column")}
        return {key.removesuffix("_column"): str(value) for key, value in columns.items() if value not in (None, "")}

    def options(self, kind: str) -> TableOptions:
        own, path = getattr(self, f"{kind}_sheet"), getattr(self, kind)
        shared = own is None and isinstance(path, Path) and [p.resolve() for p in self.files].count(path.resolve()) > 1
        unit, crs = self.power_unit and self.power_unit.lower(), self.crs and str(self.crs)
        return TableOptions(self.named(), unit, self.encoding, own or self.sheet, crs, kind, shared)
