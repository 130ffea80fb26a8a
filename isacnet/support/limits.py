"""Size limits, checked before memory is allocated."""

from numbers import Integral

from isacnet.support.errors import InputError

NODES = 250_000  # UEs, APs or targets, each
ANTENNAS = 256
PAIRS = 300_000_000  # (K + L) × M of a network that is held whole
COEFFICIENTS = 2_000_000_000  # (K + L)² × the most links of one node, which take 8 GB
ARRAY_BYTES = 4 * 2**30  # of one network file or gain matrix
TABLE_BYTES = 256 * 2**20  # unpacked
TABLE_CELLS = 30_000_000
SETTINGS_BYTES = 2**20  # of a config or a manifest
DRAWN_COEFFICIENTS = 2**28  # draws × coefficients, for `gradient` on wrong gains
OPC_COEFFICIENTS = 150_000  # (K + L) × links: about 150 APs in the paper's proportions
OPTIMAL_COEFFICIENTS = 2_000_000  # the same: about 550 APs
OPTIMAL_LINKS_PER_UE = 32
CLOSED_FORM_ANTENNAS = 16
DETECTION_SCORES = 40_000_000  # targets × trials
DETECTION_ENTRIES = 20_000_000  # numbers in one trial
SQUARES = 100_000  # of a coverage map
VISITS = 20_000_000  # UEs and targets in all its loads

_TILES = "crop the deployment, or plan it in tiles with --goal service and shadowing by pair"


def check(what: str, size: int, limit: int, advice: str = "") -> None:
    if size > limit:
        raise InputError(f"{what}: {size:,} is over the limit of {limit:,}" + (f"; {advice}" if advice else ""))


def check_drops(drops: object) -> None:
    """None stands for the default."""
    if drops is not None and (isinstance(drops, bool) or not isinstance(drops, Integral) or int(drops) < 1):
        raise InputError(f"drops must be a whole number from 1, not {drops!r}")


def check_coefficients(num_ues: int, num_targets: int, most_links: int, pilot_mates: int) -> None:
    entries = most_links * ((num_ues + num_targets) ** 2 + 2 * pilot_mates * num_ues)
    check("link coefficients (links × nodes)", entries, COEFFICIENTS, _TILES)


def check_links(
    num_ues: int, num_aps: int, num_targets: int, aps_per_ue: int | None, beams: int | None, pilot_length: int
) -> None:
    """The same from a scenario's sizes alone, so that it costs nothing. It takes the least that they can lead to."""
    wanted = max(aps_per_ue or num_aps, (beams or num_aps) if num_targets else 1)
    check_coefficients(num_ues, num_targets, min(wanted, max(1, num_aps - num_targets)), num_ues // pilot_length - 1)


def check_counts(num_ues: int, num_aps: int, num_targets: int, num_antennas: int) -> None:
    for what, count in (("UEs", num_ues), ("APs", num_aps), ("targets", num_targets)):
        check(f"number of {what}", count, NODES)
    check("antennas per AP", num_antennas, ANTENNAS)


def check_network_size(num_ues: int, num_aps: int, num_targets: int, num_antennas: int) -> None:
    """For a network that is held whole."""
    check_counts(num_ues, num_aps, num_targets, num_antennas)
    check("(UEs + targets) × APs", (num_ues + num_targets) * num_aps, PAIRS, _TILES)
