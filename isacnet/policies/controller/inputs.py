"""What a controller is given between its steps: reports, and networks whose UEs must be recognised."""

from typing import Any

import numpy as np
import torch
from numpy.typing import ArrayLike

from isacnet.physics.arrays import refuse, typed
from isacnet.physics.network import Network
from isacnet.support.errors import InputError

# Reports beyond ±150 dB are taken as that.
_LEAST, _MOST = 1e-15, 1e15


def checked_report(name: str, given: ArrayLike, count: int, kind: str) -> np.ndarray:
    """Linear values, with NaN for each node that said nothing."""
    if type(given) is np.ndarray and given.shape == (count,) and given.dtype == float and _is_positive(given):
        return given
    values = typed(name, given.numpy(force=True) if isinstance(given, torch.Tensor) else given, float, finite=False)
    if values.shape != (count,):
        raise InputError(f"{name} has shape {list(values.shape)}, but must be [{count}], one value for each {kind}")
    refuse(name, values < 0, "is negative; give linear values and not decibels, and NaN for a missing report")
    if name == "disturbance_w":
        refuse(name, values == 0, "is zero, though it includes the noise; give NaN for a missing report")
    if name == "sinr":
        # That is what a UE says that has lost its link. Trusted, it would take all power from the others.
        values = np.where(values == 0, np.nan, values)
    if name == "effective_sir":
        # A target whose listeners hear no other has nothing to tell.
        values = np.where(np.isinf(values), np.nan, values)
    refuse(name, np.isinf(values), "is infinite; give NaN for a missing report")
    return values


def checked_age(age: Any, steps: int, oldest: int) -> int:
    """Of a report, after so many `steps` whose powers are known."""
    if not steps:
        raise InputError("no powers have been sent yet; the first step takes no report")
    if isinstance(age, bool) or not isinstance(age, int | np.integer) or not 0 <= age <= oldest:
        raise InputError(f"age must be a whole number of steps from 0 to {oldest}, not {age!r}")
    if age >= steps:
        raise InputError(f"age is {age}, but the oldest powers were sent {steps - 1} steps before the last")
    return int(age)


def _is_positive(values: np.ndarray) -> bool:
    """Whether no value is zero, negative or infinite. Such a report needs no further check, which saves time."""
    return not np.count_nonzero((values <= 0) | (values == np.inf))


def in_logs(values: np.ndarray) -> np.ndarray:
    """The logs of reported values, kept finite."""
    return np.log(np.minimum(np.maximum(values, _LEAST), _MOST))


def _places(old: Any, new: Any) -> np.ndarray:
    """Of each new value among the old ones, or −1. Each old one is taken once."""
    waiting: dict[Any, list[int]] = {}
    for index, value in enumerate(old):
        waiting.setdefault(value, []).append(index)
    return np.array([waiting[value].pop(0) if waiting.get(value) else -1 for value in new], int)


def _has_names(*names: np.ndarray | None) -> bool:
    return all(own is not None and all(own) for own in names)


def _rows(values: np.ndarray) -> list[bytes]:
    return [row.tobytes() for row in np.asarray(values)]


def earlier_ues(old: Network, new: Network, previous: ArrayLike | None) -> np.ndarray:
    """Each UE's index in the old network, or −1 if it is new."""
    if previous is not None:
        places = typed("previous", previous, int)
        if places.shape != (new.num_ues,):
            raise InputError(f"previous has shape {list(places.shape)}, but must be [{new.num_ues}], one for each UE")
        refuse("previous", (places < -1) | (places >= old.num_ues), f"must be from -1 to {old.num_ues - 1}")
        refuse("previous", (places >= 0) & (_places(np.unique(places), places) < 0), "names a UE for the second time")
        return places
    if _has_names(old.ue_name, new.ue_name):
        return _places(old.ue_name, new.ue_name)
    places = _places(_rows(old.ue_gain()), _rows(new.ue_gain()))
    if old.ue_position_m is not None and new.ue_position_m is not None and (places < 0).all():
        places = _places(_rows(old.ue_position_m), _rows(new.ue_position_m))
    in_order = np.arange(new.num_ues)
    stayed_in_order = old.num_ues == new.num_ues and ((places < 0) | (places == in_order)).all()
    return in_order if stayed_in_order else places


def earlier_targets(old: Network, new: Network) -> np.ndarray:
    """Each target's index in the old network, or −1: by name, else in order if there are as many."""
    if _has_names(old.target_name, new.target_name):
        return _places(old.target_name, new.target_name)
    return np.arange(new.num_targets) if old.num_targets == new.num_targets else np.full(new.num_targets, -1)
