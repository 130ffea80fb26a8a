"""The kinds of network that a model was trained on, and how far another lies from them."""

from collections.abc import Iterable, Sequence
from typing import Any

from isacnet.errors import InputError
from isacnet.physics.coefficients import LinkCoefficients
from isacnet.physics.network import Network

Ranges = dict[str, tuple[float, float]]

_FAR = 4.0


def traits(networks: Sequence[Network], c: LinkCoefficients) -> list[dict[str, float]]:
    strongest = (c.path_gain * c.budget_w)[..., : c.num_ues].amax(1).log().mean(1).exp().tolist()
    return [
        {
            "num_aps": n.num_aps,
            "num_antennas": n.num_antennas,
            "ues_per_ap": n.num_ues / n.num_aps,
            "targets_per_ap": n.num_targets / n.num_aps,
            "links_per_node": c.ap.shape[1],
            "pilot_power_w": n.pilot_power_w,
            "typical_snr": received / n.noise_w,
        }
        for n, received in zip(networks, strongest, strict=True)
    ]


def span(many: Iterable[Ranges]) -> Ranges:
    """The narrowest ranges that hold all of `many`."""
    out: Ranges = {}
    for ranges in many:
        for name, (low, high) in ranges.items():
            lowest, highest = out.get(name, (low, high))
            out[name] = min(low, lowest), max(high, highest)
    return out


def checked_ranges(stored: dict[str, Any]) -> Ranges:
    try:
        return {name: (float(low), float(high)) for name, (low, high) in stored.items()}
    except (TypeError, ValueError):
        raise InputError("the manifest is damaged: each of 'ranges' must be [lowest, highest]") from None


def far_outside(trait: dict[str, float], ranges: Ranges) -> str | None:
    found = [
        f"{name} is {trait[name]:.5g} (trained on {low:.3g} to {high:.3g})"
        for name, (low, high) in ranges.items()
        if name in trait and not low / _FAR <= trait[name] <= high * _FAR
    ]
    return "this network lies far outside what the model was trained on: " + ", ".join(found) if found else None
