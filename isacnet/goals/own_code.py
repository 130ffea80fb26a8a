"""A user's utility, with the name and the digest that stored results keep of it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from isacnet.config.goals import plain_name
from isacnet.support.code_digest import code_digest
from isacnet.support.user_code import absolute, imported, name_of_function


@dataclass(frozen=True)
class OwnUtility:
    """A user's function, or only the record of one."""

    name: str
    """FILE.py:NAME, without folders."""
    digest: str | None
    function: Callable[..., Any] | None = None
    """None for the goal of a stored result."""
    reference: str | None = None
    """Where it was loaded from."""

    @classmethod
    def of(cls, function: Callable[..., Any]) -> "OwnUtility":
        return cls(name_of_function(function), code_digest(function), function)

    @classmethod
    def load(cls, reference: str) -> "OwnUtility":
        """From FILE.py:NAME, which must come from the user and never from a file."""
        function = imported(reference)
        return cls(plain_name(reference), code_digest(function), function, absolute(reference))

    def __reduce__(self) -> tuple[Any, ...]:
        """A worker cannot import a file's function by its module's name, so it loads the file again."""
        if self.reference:
            return OwnUtility.load, (self.reference,)
        return OwnUtility, (self.name, self.digest, self.function)
