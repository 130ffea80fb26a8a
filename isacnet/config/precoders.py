"""The names of the precoders, and a user's own function in the place of one."""

from collections.abc import Callable
from typing import Any

from isacnet.config.base import is_own
from isacnet.config.goals import plain_name
from isacnet.support.code_digest import code_digest
from isacnet.support.errors import InputError, suggestion
from isacnet.support.identity import digest
from isacnet.support.user_code import absolute, imported, name_of_function

LOCAL, CENTRALISED = ("mr", "local-mmse"), ("p-mmse", "p-rzf")
PrecoderLike = str | Callable[..., Any]


class OwnPrecoder(str):
    """The name FILE.py:NAME, with the function behind it. Files keep the text alone, so they never bring code."""

    function: Callable[..., Any]
    is_centralised: bool
    digest: str
    reference: str | None
    """Where it was loaded from."""

    @classmethod
    def of(cls, given: PrecoderLike, centralised: bool = False) -> "OwnPrecoder":
        """From a function, or from a FILE.py:NAME that comes from the user and never from a file."""
        function = given if callable(given) else imported(given)
        own = cls(name_of_function(given) if callable(given) else plain_name(given))
        own.function = function
        own.is_centralised = centralised or bool(getattr(function, "centralised", False))
        own.digest = digest([code_digest(function), own.is_centralised])
        own.reference = None if callable(given) else absolute(given)
        return own

    def __reduce__(self) -> tuple[Any, ...]:
        """A worker cannot import a file's function by its module's name, so it loads the file again."""
        return OwnPrecoder.of, (self.reference or self.function, self.is_centralised)


def named_precoder(given: Any) -> str:
    """A precoder as a setting or a file may give it. Text only names a user's, and is never loaded."""
    if callable(given) or isinstance(given, OwnPrecoder):
        return given if isinstance(given, OwnPrecoder) else OwnPrecoder.of(given)
    if not is_own(given) and given not in (known := (*LOCAL, *CENTRALISED)):
        raise InputError(f"unknown precoder '{given}'; {suggestion(str(given), known)}")
    return plain_name(given)


def loaded_precoder(given: PrecoderLike, centralised: bool = False) -> str:
    """A precoder as a user gives it in a call or a flag. This is the only place that loads one's code."""
    if isinstance(given, OwnPrecoder):
        return OwnPrecoder.of(given.reference or given.function, True) if centralised > given.is_centralised else given
    if callable(given) or is_own(given):
        return OwnPrecoder.of(given, centralised)
    if centralised and given in LOCAL:
        raise InputError(f"the precoder {given} is local; leave out centralised")
    return named_precoder(given)


def is_centralised(precoder: str) -> bool:
    """Whether each UE has one power, with a fixed split over its APs."""
    return precoder.is_centralised if isinstance(precoder, OwnPrecoder) else precoder in CENTRALISED
