"""What is known of a real network, and the size that a network will have. Nothing here loads torch."""

from dataclasses import dataclass, field

import numpy as np

from isacnet.config import Scenario
from isacnet.scenario.geometry import Area
from isacnet.support import limits, sizes
from isacnet.support.errors import InputError
from isacnet.support.identity import NOVELTY


@dataclass(frozen=True)
class Sites:
    """Positions [n, 3] with optional names and budgets. Where a value is NaN, the scenario decides."""

    position_m: np.ndarray
    name: np.ndarray | None = None
    power_w: np.ndarray | None = None
    row: np.ndarray | None = None
    """Where each stands in its file."""
    wanted_rate_bps: np.ndarray | None = None
    priority: np.ndarray | None = None
    azimuth_deg: np.ndarray | None = None
    """Clockwise from the y axis."""
    min_rate_bps: np.ndarray | None = field(default=None, metadata=NOVELTY)


@dataclass(frozen=True)
class Deployment:
    """What is known of a real network. The rest is drawn at random, inside `area`."""

    aps: Sites | None = None
    ues: Sites | None = None
    targets: Sites | None = None
    area: Area | None = None
    ue_gain: np.ndarray | None = None
    origin_deg: np.ndarray | None = None
    """The latitude and longitude of the map's origin."""
    ue_name: np.ndarray | None = None
    ap_name: np.ndarray | None = None
    """From the labels of the gains, where there is no table."""
    readings: tuple[str, ...] = field(default=(), compare=False)


def _counts(s: Scenario, known: Deployment | None) -> tuple[int, int, int]:
    known = known or Deployment()
    k, m = (s.num_ues, s.num_aps) if known.ue_gain is None else known.ue_gain.shape
    k = len(known.ues.position_m) if known.ues else k
    m = len(known.aps.position_m) if known.aps else m
    tracked = len(known.targets.position_m) if known.targets else s.num_targets
    return k, m, s.num_regions if s.phase == "detection" else tracked


def _check_whole(s: Scenario, k: int, m: int, targets: int) -> None:
    limits.check_network_size(k, m, targets, s.num_antennas)
    limits.check_links(k, m, targets, s.aps_per_ue, s.transmitters_per_target, s.pilot_length)


def is_by_pair(s: Scenario, known: Deployment | None = None) -> bool:
    """Unless somebody asks for the stream, a network that is too large for it is drawn by pair."""
    if known and known.ue_gain is not None:
        return False
    if "shadowing" not in s.model_fields_set:
        try:
            _check_whole(s, *_counts(s, known))
        except InputError:
            return True
    return s.shadowing == "by-pair"


def checked_sizes(s: Scenario, known: Deployment | None = None, tiles: bool = False) -> tuple[int, int, int]:
    """The numbers of UEs, APs and targets, if they are within the limits: for a whole network, or for its `tiles`."""
    k, m, targets = _counts(s, known)
    if not (tiles and is_by_pair(s, known)):
        _check_whole(s, k, m, targets)
    limits.check_counts(k, m, targets, s.num_antennas)
    parts = max(1, m // sizes.TILE_CORE) if tiles else 1
    _check_whole(s, k // parts, m // parts, targets // parts)
    links = k * min(s.aps_per_ue or m, m), targets * min(s.transmitters_per_target or m, m)
    limits.check("links", sum(links), limits.PAIRS)
    return k, m, targets
