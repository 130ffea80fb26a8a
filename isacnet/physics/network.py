"""A network's long-term statistics."""

import math
from dataclasses import InitVar, dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from isacnet.config import Config
from isacnet.config.goals import named_goal
from isacnet.config.precoders import PrecoderLike, loaded_precoder
from isacnet.physics.arrays import read_only, refuse, typed
from isacnet.physics.checks import LAYOUT, checked_fields, checked_gain_error
from isacnet.physics.pairs import LazyPairs, held, held_if_small, part_of, pieces, scaled
from isacnet.support import limits
from isacnet.support.errors import InputError

ROLES = ("listens", "illuminates", "serves", "pilot_index")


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


@dataclass(frozen=True, eq=False)
class Outside:
    """What the rest of a city does to one tile of it."""

    at_ues_w: np.ndarray | float = 0.0
    """[K] the interference."""
    pilot_gain: np.ndarray | None = None
    """[pilots, M] the summed gain of the UEs out there."""
    light_w: np.ndarray | float = 0.0
    """[L] the power that reaches the tile's targets."""
    echoes_w: np.ndarray | float = 0.0
    """[M] the light on the targets out there, times their gains to each AP."""
    clutter_w: np.ndarray | float = 0.0
    """[M]"""


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Network:
    """K UEs, M APs with N antennas, and L targets. docs/files.md describes each array.

    The constructor checks shapes, signs, finiteness and consistency, and keeps read-only copies in double precision.
    For another network, edit what `arrays()` gives or use `dataclasses.replace`. In a large network built from
    positions, the three complex arrays are computed when they are indexed, and are never held whole.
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
    wrap_side_m: float | None = None
    ue_wanted_rate_bps: np.ndarray | None = None
    ue_priority: np.ndarray | None = None
    gain_error_db: float | None = None
    """The standard deviation of the error in the UEs' gains, as policies are told it."""
    believed_gain_ratio: np.ndarray | LazyPairs | None = None
    """[K, M] the gain that policies see, over the true one. Only a simulation knows it; see `believed`."""
    downlink_share: float | None = None
    """Of all time. None is all but the pilots'."""
    target_path_loss: str | None = None
    """The law behind `target_gain`, if it is not free space. A scan moves its targets by it."""
    ue_min_rate_bps: np.ndarray | None = None
    """[K] a constraint under any goal. 0 is none, and NaN the goal's."""
    ue_direct_path: np.ndarray | LazyPairs | None = None
    """[K, M, N] h̄ of Rician links, whose phase is new in each block and known to the AP. `ue_covariance` has it too."""
    beam_nulling: float | None = None
    """How hard each AP turns its beams away from its own UEs."""
    origin: Origin | None = None
    """Only for warnings, and not stored."""
    readings: tuple[str, ...] = ()
    """In words, what was read from each of the user's tables. Not stored."""
    outside: Outside | None = None
    """Only a tile has one."""
    check: InitVar[bool] = True

    def __post_init__(self, check: bool) -> None:
        own = vars(self)
        if check:
            own.update(checked_fields(self.stored_fields()))
        own.update({name: read_only(value) for name, value in own.items() if isinstance(value, np.ndarray)})

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Copying and pickling make arrays writable again."""
        vars(self).update(state)
        self.__post_init__(False)

    def arrays(self) -> dict[str, Any]:
        """Copies of the fields that are present, by their names in a network file. `Network(**arrays)` takes them."""
        return {name: own.copy() if isinstance(own, np.ndarray) else own for name, own in self.stored_fields().items()}

    def stored_fields(self) -> dict[str, Any]:
        """The fields of `arrays` as the network holds them: read-only, and not copied."""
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
        """A UE's rate is this times ln(1 + SINR): the downlink's share of the time · B / ln 2."""
        return (self.downlink_share or 1 - self.pilot_length / self.coherence_samples) * self.bandwidth_hz / math.log(2)

    @property
    def blocks_per_s(self) -> float:
        return self.bandwidth_hz / self.coherence_samples

    @property
    def has_min_rates(self) -> bool:
        """Whether some UE states a least rate of its own."""
        return self.ue_min_rate_bps is not None and bool((self.ue_min_rate_bps > 0).any())

    @property
    def shape(self) -> tuple[int, int, int, int]:
        """(K, M, L, N). Networks of one shape can share a batch."""
        return *self.serves.shape, self.listens.shape[0], self.ue_covariance.shape[-1]  # type: ignore[return-value]

    def __repr__(self) -> str:
        return "Network({} UEs, {} APs, {} targets, {} antennas)".format(*self.shape)

    def ue_gain(self) -> Any:
        """[K, M] the mean gain per antenna."""
        covariance = self.ue_covariance
        k, m, _, n = self.shape
        if isinstance(covariance, LazyPairs):
            return read_only(covariance.scale) if isinstance(covariance.scale, np.ndarray) else covariance.scale
        return np.concatenate([np.einsum("...ii", covariance[rows]).real / n for rows in pieces(k, m * n * n)])

    def believed(self) -> "Network":
        """The network as policies see it, with nothing of the true gains. Without a simulated error, it is itself."""
        if self.believed_gain_ratio is None:
            return self
        return replace(self, check=False, **self.scaled_channels(self.believed_gain_ratio), believed_gain_ratio=None)

    def scaled_channels(self, factor: Any) -> dict[str, Any]:
        """The fields of the UEs' channels, with each gain times its `factor` [K, M]."""
        direct = self.ue_direct_path
        if direct is not None:
            # A lazy one is computed from the gain, and takes the root itself.
            direct = scaled(direct, factor if isinstance(direct, LazyPairs) else np.sqrt(held(factor)))
        return {"ue_covariance": scaled(self.ue_covariance, factor), "ue_direct_path": direct}

    def with_precoder(self, precoder: PrecoderLike | None, centralised: bool = False) -> "Network":
        """The network under mr, local-mmse, p-mmse, p-rzf, your function, or its FILE.py:NAME. None keeps its own.

        A function is given what the APs know, as tensors over the noise: `known.channel` [draws, K, M, N],
        `error_covariance` [K, M, N, N], `serves` and `pilot_power_w`. It returns precoders [draws, K, M, N] at any
        scale. A local one gets a power on each link. A `centralised` one may read all APs, and gets one for each UE.
        """
        return self if precoder is None else replace(self, check=False, precoder=loaded_precoder(precoder, centralised))

    def with_gain_error(self, gain_error_db: float | None) -> "Network":
        """The network with a statement of how far to trust its gains. None leaves the statement as it is."""
        if gain_error_db is None:
            return self
        return replace(self, check=False, gain_error_db=checked_gain_error(gain_error_db) or None)

    def with_gains(self, gain: ArrayLike) -> "Network":
        """The network with other linear mean gains [K, M] per antenna, and the same roles and spatial correlation."""
        network = self.whole()
        wanted = typed("gain", gain, float)
        present = network.ue_gain()
        if wanted.shape != present.shape:
            raise InputError(f"gain has shape {list(wanted.shape)}, but the network needs {list(present.shape)}")
        refuse("gain", wanted < 0, "is negative; give linear power gains, not decibels")
        channels = network.scaled_channels(np.divide(wanted, present, np.zeros_like(wanted), where=present > 0))
        if isinstance(channels["ue_covariance"], np.ndarray):
            # A path that is new has no known correlation.
            channels["ue_covariance"] += (wanted * (present == 0))[..., None, None] * np.eye(self.num_antennas)
        return replace(network, **channels, believed_gain_ratio=None)

    def with_roles_of(self, other: "Network") -> "Network":
        """These channels under the listeners, beams, serving APs and pilots of `other`, to score its powers on."""
        if not isinstance(other, Network) or other.shape[:3] != self.shape[:3]:
            raise InputError(f"roles need the same UEs, APs and targets, but {other!r:.70} is no {self}")
        return replace(self.whole(), **{name: getattr(other.whole(), name) for name in ROLES})

    def part(self, ues: np.ndarray, aps: np.ndarray, targets: np.ndarray) -> "Network":
        """Some of its nodes, and the links between them."""
        chosen = {"K": ues, "M": aps, "L": targets}
        cut = {}
        for name, value in self.stored_fields().items():
            axes = [chosen[axis] for axis in LAYOUT[name][0] if axis in chosen]
            if axes:
                cut[name] = part_of(value, *axes) if axes[1:] else value[axes[0]]
        return replace(self, check=False, **cut)

    def whole(self, hold: bool = True) -> "Network":
        """A city has sparse roles and lazy gains, so that it holds nothing over all pairs. This makes plain arrays.

        Small statistics are held too, unless they will be read only once.
        """
        if isinstance(self.serves, np.ndarray):
            return self
        limits.check_network_size(*self.shape)
        plain: dict[str, Any] = {"target_gain": held(self.target_gain).astype(float, copy=False)}
        plain |= {name: held(getattr(self, name)) for name in ("serves", "illuminates", "listens")}
        plain["believed_gain_ratio"] = held(self.believed_gain_ratio)
        for name in ("ue_covariance", "target_steering", "beam_covariance", "ue_direct_path"):
            plain[name] = held_if_small(getattr(self, name), hold)
        return replace(self, check=False, **plain)


def checked_network(network: object, precoder: PrecoderLike | None = None) -> Network:
    """What a public call was given, as a network with plain arrays, and under any precoder that it was given."""
    if not isinstance(network, Network):
        raise InputError(f"expected a Network, not {type(network).__name__}; see load_network and simulate")
    return network.whole().with_precoder(precoder)
