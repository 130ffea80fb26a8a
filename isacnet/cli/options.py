"""Flags that several commands share."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from cyclopts import Parameter, validators

if TYPE_CHECKING:
    from isacnet.config import Config
    from isacnet.support.parallel import Workers

Count = Annotated[int, Parameter(validator=validators.Number(gte=1, lte=10**7))]
Seed = Annotated[int, Parameter(validator=validators.Number(gte=0, lt=2**62))]
Split = Literal["test", "validation", "train"]
Device = Annotated[str, Parameter(help="cpu, cuda, cuda:1, ...")]
FirstSeed = Annotated[Seed, Parameter(help="The seed of the first drop; the others follow on.")]
Checkpoint = Annotated[str | None, Parameter(help="A training run's folder, in place of the bundled model.")]
ModelCode = Annotated[str | None, Parameter(help="The FILE.py:NAME of your own model in --checkpoint.")]
GainError = Annotated[
    float | None,
    Parameter(
        help="How far to trust your own gains: the standard deviation of their error, in dB. To simulate wrong gains "
        "instead, use --set scenario.gain_error_db=4."
    ),
]
Overwrite = Annotated[bool, Parameter(help="Write into --out even if it is not empty.")]
Redraw = Annotated[bool, Parameter(help="Only draw the plots and tables of a finished --out again.")]
Outputs = Annotated[tuple[Path, ...], Parameter(consume_multiple=False, show_default=False)]
Words = Annotated[tuple[str, ...], Parameter(consume_multiple=True)]
Tiles = Annotated[
    bool | None,
    Parameter(negative="--no-tiles", help="Cut the network into tiles, if the goal allows. Default: beyond 1,024 APs."),
]
Overrides = Annotated[list[str], Parameter(name="--set", consume_multiple=False, show_default=False)]


@Parameter(name="*", group="Settings")
@dataclass(frozen=True, kw_only=True)
class ConfigFlags:
    config: str | None = None
    """A bundled config's name, or a YAML file."""
    overrides: Overrides = field(default_factory=list)
    """Change one setting, as in --set scenario.num_ues=32. May be repeated."""
    goal: str | None = None
    """service, watch, balanced, max-min, proportional-fair, sum-rate, energy-efficiency, least-power or sensing-first;
    or your own utility, as FILE.py:NAME. Default: the config's: max-min for `paper`, and service for `urban`."""
    min_mbps: float | None = None
    """A constraint under any goal: the least rate of a UE, unless its table says otherwise."""
    wanted_mbps: float | None = None
    """For the goal service: the rate that a UE wants, unless its table says otherwise. Default: 2.5."""
    sensing_weight: float | None = None
    """How much the echoes count in the goal. Default: the goal's."""
    sir_floor_db: Annotated[str | None, Parameter(allow_leading_hyphen=True)] = None
    """The effective SIR that every target must keep, or `none`. Default: the goal's, which is -5 for max-min."""
    precoder: str | None = None
    """mr, local-mmse, p-mmse or p-rzf; or your own function, as FILE.py:NAME. It also holds for stored networks."""

    @property
    def loaded_precoder(self) -> str | None:
        """With the code of a user's own."""
        from isacnet.config.precoders import loaded_precoder

        return None if self.precoder is None else loaded_precoder(self.precoder)

    @property
    def own_goal(self) -> str | None:
        """The FILE.py:NAME of a user's utility. A config only names it, so commands pass it on beside the config."""
        return self.goal if self.goal and ":" in self.goal else None

    def load(
        self,
        flags: dict[str, Any] | None = None,
        default: str = "paper",
        stored: bool = False,
        swept: str | None = None,
    ) -> "Config":
        """`flags` are further settings that the command has a flag for. `stored` networks take no scenario."""
        from isacnet.config.loading import with_flags

        own: dict[str, Any] = {"goal": self.goal, "sir_floor_db": self.sir_floor_db}
        own["goal.sensing_weight"] = self.sensing_weight
        if self.wanted_mbps is not None:
            own["goal.wanted_rate_bps"] = self.wanted_mbps * 1e6
        if self.min_mbps is not None:
            own["goal.min_rate_bps"] = self.min_mbps * 1e6
        own["scenario.precoder"] = None if stored else self.loaded_precoder
        return with_flags(self.config or default, self.overrides, own | (flags or {}), stored, swept)


@Parameter(name="*", group="Where to run")
@dataclass(frozen=True, kw_only=True)
class Where:
    workers: int | None = None
    """Local workers. Default: one for each core."""
    scheduler: str | None = None
    """The address of a Dask scheduler, to run on its cluster instead."""

    def pool(self) -> "Workers":
        from isacnet.support.parallel import Workers

        return Workers(self.workers, self.scheduler)


@Parameter(name="*", group="Roles")
@dataclass(frozen=True, kw_only=True)
class Roles:
    choose_roles: bool = False
    """First search for better listeners, beams, serving APs and pilots for the goal."""
    detection: float | None = None
    """Choose roles that bring each target's forecast up to this probability, such as 0.9."""
    forecast_detector: Literal["glrt", "glrt-noise-only", "glrt-nulling", "glrt-local", "lrt"] | None = None
    """The detector that --detection and the warnings about weak targets go by. Default: the one that the config
    names; else lrt for watch; else glrt-local for service and for large networks; else glrt-nulling."""


DEFAULT_SETTINGS, DEFAULT_WHERE, DEFAULT_ROLES = ConfigFlags(), Where(), Roles()
