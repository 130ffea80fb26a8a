"""The goals and the kinds of network that a model was trained on, and how far another lies from them."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from isacnet.compiled.scores import typical_received_w
from isacnet.config.base import version_for
from isacnet.goals.goal import MAX_MIN, Goal
from isacnet.models.kinds import EXPERIENCE
from isacnet.physics.coefficients import LinkCoefficients
from isacnet.physics.network import Network
from isacnet.support.errors import InputError

Ranges = dict[str, tuple[float, float]]

_FAR, _FAR_IN_DB = 4.0, 1.25


def traits_of(network: Network, slots: int, received_w: float) -> dict[str, float]:
    """The figures whose ranges a checkpoint records. `slots` is the most links of one node."""
    k, m, targets, n = network.shape
    found = {
        "num_aps": m,
        "num_antennas": n,
        "ues_per_ap": k / m,
        "targets_per_ap": targets / m,
        "links_per_node": slots,
        "pilot_power_w": network.pilot_power_w,
        "typical_snr": received_w / network.noise_w,
    }
    return found | {"gain_error_db": network.gain_error_db} if network.gain_error_db else found


def traits(networks: Sequence[Network], c: LinkCoefficients) -> list[dict[str, float]]:
    """`traits_of` each network of a batch."""
    return [
        traits_of(network, len(own.ap), typical_received_w(own)) for network, own in zip(networks, c.each, strict=True)
    ]


def span(many: Iterable[Ranges]) -> Ranges:
    """The narrowest ranges that hold all of `many`."""
    out: Ranges = {}
    for ranges in many:
        for name, (low, high) in ranges.items():
            lowest, highest = out.get(name, (low, high))
            out[name] = min(low, lowest), max(high, highest)
    return out


def _terms(goal: Goal) -> set[object]:
    """What a model must have met to serve a goal. The sizes of the weights are its inputs."""
    if goal.is_constrained:
        return {"constraints"} | _terms(goal.unconstrained) - {"the minimum alone"}
    if goal.form != "mean":
        return {goal.name}
    if goal.is_max_min:
        return {"the minimum alone"}
    return {goal.exponent} | {name for name in ("fairness", "sensing_weight") if getattr(goal, name)}


@dataclass(frozen=True)
class Experience:
    """What a model has been trained on."""

    ranges: Ranges = field(default_factory=dict)
    goals: tuple[Goal, ...] = ()
    """Empty if nothing is known of them."""
    any_utility: bool = False
    """It has met random utilities, and so serves every goal that is given as a function."""

    @classmethod
    def read(cls, stored: dict[str, Any]) -> "Experience":
        """Version 1 lists no goals, since it knew only one."""
        try:
            ranges = {name: (float(low), float(high)) for name, (low, high) in stored["ranges"].items()}
            goals = tuple(Goal(**goal) for goal in stored["goals"]) if "goals" in stored else (MAX_MIN,)
            return cls(ranges, goals, bool(stored.get("any_utility")))
        except (TypeError, ValueError, KeyError, AttributeError):
            raise InputError("the manifest is damaged: 'ranges' or 'goals' is malformed") from None

    @property
    def format_version(self) -> int:
        """Of a checkpoint or a saved state with this experience."""
        return max(version_for(self.record()["goals"]), 2 if self.goals and not self.any_utility else 5)

    def record(self) -> dict[str, Any]:
        """What a checkpoint's manifest keeps of it."""
        record = {"ranges": self.ranges, "goals": [goal.record() for goal in self.goals]}
        return record | {"any_utility": True} if self.any_utility else record

    def widened(
        self, ranges: Ranges | None = None, goals: Sequence[Goal] = (), any_utility: bool = False
    ) -> "Experience":
        """This experience, with further ranges and goals."""
        # Only the record of a user's goal is kept, and never its function.
        known = dict.fromkeys([*self.goals, *(Goal(**goal.record()) for goal in goals if goal not in self.goals)])
        return Experience(span([self.ranges, ranges or {}]), tuple(known), self.any_utility or any_utility)

    @cached_property
    def _known_terms(self) -> set[object]:
        # Constraints come in as slopes, so a model that follows any slopes follows theirs.
        known = set().union(*(_terms(goal) | _terms(goal.unconstrained) for goal in self.goals))
        return known | {"constraints"} if self.any_utility else known

    @property
    def trusts_the_belief(self) -> bool:
        """It is known to have been trained on exact gains alone."""
        return bool(self.ranges) and "gain_error_db" not in self.ranges

    def serves(self, goal: Goal) -> bool:
        """Whether the model has met every term of a goal."""
        if self.any_utility and goal.form == "function":
            return True
        return _terms(goal) <= self._known_terms or not (self.goals or self.any_utility)

    def refusal(self, goal: Goal) -> str:
        """Why it does not serve a goal."""
        known = ", ".join(dict.fromkeys(trained.name for trained in self.goals)) or "goals given as functions"
        return (
            f"this model was trained for {known} and cannot serve {goal}; use the bundled model, or train for that "
            "goal with `isacnet train --goal`"
        )

    def far_outside(self, trait: dict[str, float], local: bool = False) -> str | None:
        """A note on the traits that lie far outside its ranges, if any do. `local` rounds cannot tell the size."""
        found = [
            f"{name} is {trait[name]:.5g} (trained on {low:.3g} to {high:.3g})"
            for name, (low, high) in self.ranges.items()
            if name in trait
            and not low / _FAR <= trait[name] <= high * (_FAR_IN_DB if name == "gain_error_db" else _FAR)
            and not (local and name == "num_aps")
        ]
        return "this network lies far outside what the model was trained on: " + ", ".join(found) if found else None


def experience_of(model: object) -> Experience:
    """What a module is known to have been trained on."""
    return getattr(model, EXPERIENCE, None) or Experience()


def remember(model: object, experience: Experience) -> None:
    """Keep a module's experience with it, so that `save_model` can record it."""
    setattr(model, EXPERIENCE, experience)
