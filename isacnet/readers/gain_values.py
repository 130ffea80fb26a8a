"""What the numbers of a gain matrix mean, and what is doubtful about them."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from isacnet.physics.checks import SUSPICIOUS_GAIN_DB, typical_best_gain_db
from isacnet.readers.gain_labels import Labels
from isacnet.readers.headings import plain_words
from isacnet.support.errors import InputError
from isacnet.support.text import counted
from isacnet.support.warning import warn

GainUnit = Literal["linear", "gain-db", "loss-db"]

# No real path between two antennas loses less, or is worth listing if it loses more.
PLAUSIBLE_LOSS_DB = (20, 400)
# The weakest value looks like a placeholder if it lies this far under all others, or that far and is repeated.
_LONE_GAP_DB, _REPEATED_GAP_DB = 60, 20
# Without a gap, if it is this many times as common as any other.
_PILED_UP = 5
_POWER_WORDS = r"dbm|dbw|rsrp|rssi|rscp|rss|rx ?(power|level|lev)|received"
_GIVE_TX = "give the transmit power that it was measured under with --gains-tx-dbm"


@dataclass(frozen=True)
class GainOptions:
    unit: GainUnit = "linear"
    rows: Literal["ues", "aps"] | None = None
    labels: Labels | None = None
    noise_dbm: float | None = None
    """The noise power that the gains were divided by, in mW as the field's code has it."""
    drop: int | None = None
    tx_dbm: float | None = None
    """The entries are received powers, in dBm or in mW, under this transmit power."""
    missing: tuple[float, ...] = ()
    """Entries that stand for no link."""
    column: str | None = None
    drop_axis: Literal["first", "last"] | None = None

    def linear(self, matrix: Any) -> Any:
        with np.errstate(over="ignore"):
            gain = matrix if self.unit == "linear" else np.power(10.0, matrix / (10 if self.unit == "gain-db" else -10))
        return gain * 10 ** (((self.noise_dbm or 0) - (self.tx_dbm or 0)) / 10)

    def __str__(self) -> str:
        words = self.unit if self.tx_dbm is None else f"received powers under {self.tx_dbm:g} dBm"
        words += "" if self.noise_dbm is None else f" over a noise of {self.noise_dbm:g} dBm"
        return words + (
            f", with {' and '.join(f'{value:g}' for value in self.missing)} for no link" if self.missing else ""
        )


def _speaks_of_power(text: str) -> bool:
    return bool(
        re.search(rf"\b({_POWER_WORDS})\b", " ".join(plain_words(text))) or re.search("dbm", text, re.IGNORECASE)
    )


def check_are_gains(headings: Iterable[str], file_name: str, given: GainOptions) -> None:
    """A received power is off from a gain by the transmit power. A heading proves that it is one, a file's name not."""
    if given.tx_dbm is not None or given.unit == "loss-db":
        return
    for heading in filter(_speaks_of_power, headings):
        raise InputError(f"'{heading}' is a received power, and no gain; {_GIVE_TX}, or 0 if it is a gain after all")
    if _speaks_of_power(file_name):
        message = f"{file_name} is read as gains, but by its name it holds received powers; if so, {_GIVE_TX}"
        warn(message, stacklevel=2)


def _check_plausible(gain: np.ndarray) -> None:
    strong = gain > 10 ** (-PLAUSIBLE_LOSS_DB[0] / 10)
    heard = gain > 0
    best_db = typical_best_gain_db(gain)
    cause = f"its strongest gains are about {best_db:.0f} dB, more than real paths have. If they are divided by the "
    cause += "noise, give that with --gains-noise-dbm"
    if best_db >= -PLAUSIBLE_LOSS_DB[0]:
        raise InputError(cause)
    if len(gain) > 1 and len(odd := np.flatnonzero(heard.any(axis=0) & (strong == heard).all(axis=0))):
        raise InputError(
            f"column {odd[0] + 1} of the matrix loses under 20 dB throughout, unlike the others; remove it"
        )
    if best_db > SUSPICIOUS_GAIN_DB:
        warn(f"the gains: {cause}", stacklevel=2)


def _warn_of_placeholder(matrix: np.ndarray, gain: np.ndarray) -> None:
    levels, counts = np.unique(gain[gain > 0], return_counts=True)
    if len(levels) < 2:
        return
    gap_db = 10 * (np.log10(levels[1]) - np.log10(levels[0]))
    value = matrix[gain == levels[0]][0]
    is_round = float(f"{value:.4g}") == value
    apart = gap_db >= (_REPEATED_GAP_DB if counts[0] > 1 else _LONE_GAP_DB) and (is_round or counts[0] > 1)
    if apart or (len(levels) > 2 and counts[0] >= _PILED_UP * counts[1:].max()):
        warn(
            f"the gains: the weakest value, {value:g}, is read as {counted(int(counts[0]), 'link')}; if it stands for "
            f"'not heard', pass --gains-missing {value:g}",
            stacklevel=2,
        )


def checked_gains(matrix: np.ndarray, given: GainOptions) -> np.ndarray:
    """Linear gains, with zero where there is no link."""
    if not matrix.size:
        raise InputError("the matrix is empty")
    for value in given.missing:
        # A file in single precision holds the value only roughly.
        matrix = np.where(np.isclose(matrix, value, rtol=1e-6, atol=0), np.nan, matrix)
    gain = given.linear(matrix)
    # A path never passes all its power, so a 0 in decibels is a placeholder that would be a perfect link.
    if (wrong := (gain < 0) | (gain >= 1)).any():
        row, column = np.argwhere(wrong)[0]
        allowed = {"linear": "from 0 to under 1", "gain-db": "below 0 dB", "loss-db": "above 0 dB"}[given.unit]
        raise InputError(
            f"row {row + 1}, column {column + 1} of the matrix is {matrix[row, column]:g}, but {given.unit} values "
            f"lie {allowed}; check --gains-unit, pass --gains-missing {matrix[row, column]:g} if that stands for no "
            "link, and give --gains-noise-dbm if the gains are divided by the noise"
        )
    gain = np.nan_to_num(gain)
    _check_plausible(gain)
    _warn_of_placeholder(matrix, gain)
    return gain
