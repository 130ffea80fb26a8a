"""What isacnet raises and warns."""

import difflib
import signal
from collections.abc import Iterable, Iterator
from contextlib import contextmanager


class InputError(ValueError):
    """Bad input. The message names the file, the place and the cause; commands print it and exit with 2."""


class IsacnetWarning(UserWarning):
    """A result was produced, but needs a second look."""


class Stopped(Exception):
    """Work that was saved and ended on a signal. Commands print the message and exit with 128 + the signal."""

    def __init__(self, message: str, signal_number: int) -> None:
        super().__init__(message)
        self.status = 128 + (signal_number or signal.SIGTERM)


def suggestion(word: str, known: Iterable[str]) -> str:
    """The second half of a message about an unknown name."""
    names = list(known)
    close = difflib.get_close_matches(word, names, n=1)
    return f"did you mean '{close[0]}'?" if close else "choose from " + ", ".join(names)


@contextmanager
def located(place: object) -> Iterator[None]:
    """Put the file or other place in front of any InputError raised inside."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def check_version(found: object, newest: int) -> None:
    """Refuse a format version that this release cannot read."""
    if isinstance(found, bool) or not isinstance(found, int) or found < 1:
        raise InputError(f"format_version must be a whole number from 1, not {found!r}")
    if found > newest:
        raise InputError(f"format_version {found} is newer than this isacnet reads ({newest}); upgrade isacnet")
