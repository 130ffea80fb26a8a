"""The checks on what a `Goal` is given."""

from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from isacnet.config import Detection, GoalSetting, validated
from isacnet.config.base import is_own
from isacnet.config.goals import (
    DEMANDS,
    check_terms,
    plain_name,
)
from isacnet.goals.constraints import MIN_RATE
from isacnet.goals.own_code import OwnUtility
from isacnet.physics.arrays import typed
from isacnet.physics.checks import check_demand
from isacnet.support.errors import InputError, suggestion
from isacnet.support.identity import is_digest
from isacnet.support.text import counted

ECHO_SETTINGS = ("samples", "rcs_dbsm", "echo_gain", "dwell_s")
CLOSED_FORM_SETTINGS = (
    "detector", "false_alarm", "clutter_factor", "clutter_path_loss", "clutter_spread_deg", "rcs_correlation_deg",
    "expected_rcs_dbsm",
)  # fmt: skip
"""What `Outcome.detection` depends on beside the `ECHO_SETTINGS`."""

OF_UES = *DEMANDS, "min_rate_bps"

Demand = float | tuple[float, ...] | None


def checked_floor(sir_floor_db: Any) -> float | None:
    """An SIR floor in dB as a number, or None."""
    if sir_floor_db is None:
        return None
    if isinstance(sir_floor_db, bool) or not isinstance(sir_floor_db, Real) or not abs(float(sir_floor_db)) <= 100:
        raise InputError(f"sir_floor_db must be a number from -100 to 100, or none, not {sir_floor_db!r}")
    return float(sir_floor_db)


def _checked_demand(name: str, given: ArrayLike) -> Demand:
    values = typed(name, given, float)
    if values.ndim > 1 or not values.size or isinstance(given, bool):
        raise InputError(f"{name} must be one number, or one for each UE")
    check_demand(name, values)
    return tuple(values.tolist()) if values.ndim else values.item()


def checked_settings(name: str, given: dict[str, Any]) -> dict[str, Any]:
    """The settings of a goal, each in its proper type."""
    echo = {key: value for key, value in given.items() if key in ECHO_SETTINGS}
    terms = {key: value for key, value in given.items() if key not in echo}
    numbers = {key: value for key, value in terms.items() if key not in OF_UES}
    checked = validated(GoalSetting, numbers | {"name": name}).terms
    checked |= validated(Detection, echo).model_dump(include=set(echo))
    check_terms(name, terms)
    return checked | {key: _checked_demand(key, terms[key]) for key in OF_UES if key in terms}


def checked_closed_form(given: Any) -> tuple[tuple[str, Any], ...]:
    """Some `CLOSED_FORM_SETTINGS` as sorted pairs, from a mapping or from pairs."""
    try:
        settings = dict(given)
    except (TypeError, ValueError):
        raise InputError(
            f"detection must be a dict of settings, such as {{'false_alarm': 1e-6}}, not {given!r}"
        ) from None
    for name in settings.keys() - CLOSED_FORM_SETTINGS:
        raise InputError(f"detection has no setting '{name}' here; {suggestion(name, CLOSED_FORM_SETTINGS)}")
    return tuple(sorted(validated(Detection, settings).model_dump(include=set(settings), exclude_unset=True).items()))


def own_constraints(given: Any) -> dict[str, OwnUtility]:
    """From functions by name. A stored result has a digest in the place of each."""
    try:
        functions = dict(given)
    except (TypeError, ValueError):
        raise InputError("constraints must be a dict of functions by name, such as {'exposure': function}") from None
    for name, function in functions.items():
        if not isinstance(name, str) or not name or name == MIN_RATE:
            raise InputError(f"a constraint's name must be text other than '{MIN_RATE}', not {name!r}")
        if not (callable(function) or isinstance(function, OwnUtility) or is_digest(function)):
            raise InputError(f"the constraint '{name}' must be a function of an Outcome, not {function!r:.60}")
    return {name: own_utility(own, None) or OwnUtility(name, own) for name, own in sorted(functions.items())}


def own_utility(name: Any, code_digest: str | None) -> OwnUtility | None:
    """Text only names a user's goal. It is never loaded here, since it may come from a stored result."""
    if isinstance(name, OwnUtility):
        return name
    if callable(name):
        return OwnUtility.of(name)
    return OwnUtility(plain_name(name), code_digest) if is_own(name) else None


def check_each(name: str, values: tuple[float, ...], num_ues: int, stated: np.ndarray | None) -> None:
    if len(values) != num_ues:
        raise InputError(f"the goal has {len(values)} values of {name}, but the network has {counted(num_ues, 'UE')}")
    if stated is not None and not (np.isnan(stated) | np.isclose(stated, values, 1e-6, 0)).all():
        raise InputError(f"the goal and the network's UEs give different values of {name}; give them in one place")
