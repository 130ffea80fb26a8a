"""What all settings share: their kinds of number, their checks, and the format version that they call for."""

from typing import Annotated, Any

from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    SerializationInfo,
    SerializerFunctionWrapHandler,
    ValidationInfo,
    field_validator,
    model_serializer,
)

from isacnet.support import limits

FORMAT_VERSION = 7
# The version that brought each. Such a setting is left out while it has its default, so other files stay as they were.
_NEW_SETTINGS = {
    **dict.fromkeys(("wanted_rate_bps", "priority", "shadowing"), 3),
    **dict.fromkeys(("dwell_s", "target_line_of_sight", "reach_m", "silent_masts", "wrap_around"), 4),
    **dict.fromkeys(("amplifier_efficiency", "fixed_power_w", "code_digest"), 5),
    **dict.fromkeys(("gain_error_db", "closed_loop_share", "report_error_db"), 5),
    **dict.fromkeys(("downlink_share", "target_path_loss"), 5),
    "expected_rcs_dbsm": 6,
    **dict.fromkeys(("min_rate_bps", "constraints", "ue_fading", "beam_nulling", "precoder_digest"), 7),
}
_NEW_VALUES = {"service": 3, "glrt-local": 3, "energy-efficiency": 5, "any-utility": 5, "watch": 6, "lrt": 6}
_NEW_VALUES |= dict.fromkeys(("least-power", "sensing-first", "p-mmse", "p-rzf"), 7)

Positive = Annotated[float, Field(gt=0, le=1e15)]
NonNegative = Annotated[float, Field(ge=0, le=1e15)]
Count = Annotated[int, Field(ge=1, le=10**9)]
Nodes = Annotated[int, Field(ge=1, le=limits.NODES)]
Decibel = Annotated[float, Field(ge=-300, le=300)]
Deviation = Annotated[float, Field(ge=0, le=30)]
Fraction = Annotated[float, Field(ge=0, le=1)]
Floor = Annotated[float, Field(ge=-100, le=100)]
Width = Annotated[int, Field(ge=1, le=512)]
SensingWeight = Annotated[float, Field(ge=0, le=100)]
WANTED_RANGE_BPS, PRIORITY_RANGE = (1, 1e12), (1e-6, 1e6)
Wanted = Annotated[float, Field(ge=WANTED_RANGE_BPS[0], le=WANTED_RANGE_BPS[1])]
MIN_RATE_RANGE_BPS = 0, 1e12
MinRate = Annotated[float, Field(ge=MIN_RATE_RANGE_BPS[0], le=MIN_RATE_RANGE_BPS[1])]
Priority = Annotated[float, Field(ge=PRIORITY_RANGE[0], le=PRIORITY_RANGE[1])]


def is_own(name: object) -> bool:
    """A user's goal or precoder goes by the name FILE.py:NAME."""
    return isinstance(name, str) and ":" in name


def version_for(content: Any) -> int:
    """The lowest version, from 2, whose readers know all in some dumped settings or in the record of a goal."""
    if isinstance(content, dict):
        own = [_NEW_SETTINGS.get(key, 2) for key in content] + [3 if {"echo_gain", "fairness"} <= content.keys() else 2]
        own += [5 if is_own(content.get("name")) else 2, 7 if is_own(content.get("precoder")) else 2]
        return max(*own, version_for(list(content.values())))
    if isinstance(content, list):
        return max(map(version_for, content), default=2)
    return _NEW_VALUES.get(content, 2) if isinstance(content, str) else 2


class Settings(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    @field_validator("*", mode="before")
    @classmethod
    def _no_flag_for_a_number(cls, value: Any, info: ValidationInfo) -> Any:
        if isinstance(value, bool) and cls.model_fields[info.field_name or ""].annotation not in (bool, bool | None):
            raise ValueError(f"should not be {str(value).lower()}")
        return value

    @model_serializer(mode="wrap")
    def _without_idle_novelties(self, dump: SerializerFunctionWrapHandler, info: SerializationInfo) -> Any:
        content = dump(self)
        known = type(self).model_fields
        for name in () if info.exclude_unset else _NEW_SETTINGS.keys() & content.keys():
            if content[name] == known[name].default:
                del content[name]
        return content

    def unusual(self) -> dict[str, Any]:
        """The settings that are not at their defaults."""
        return self.model_dump(exclude_defaults=True)
