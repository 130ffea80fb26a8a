"""A comparison's figures in words."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from isacnet.comparison.drop import BESIDE, Drop
from isacnet.comparison.failures import RULE
from isacnet.comparison.summary import t_interval
from isacnet.support.text import counted

Policies = dict[str, dict[str, Any]]


class Measure(NamedTuple):
    key: str
    words: str
    axis: str = ""
    scale: float = 1.0
    unit: str = ""
    """Of a difference. Without one, values are compared as a ratio."""
    column: str = ""
    """Of a single drop, if it is not the key."""

    def change(self, own: dict[str, Any], base: dict[str, Any]) -> float | None:
        if own[self.key] is None or base[self.key] is None or not (self.unit or base[self.key]):
            return None
        if own[self.key] == base[self.key] == -np.inf:
            return 0
        return self.scale * (own[self.key] - base[self.key]) if self.unit else own[self.key] / base[self.key]

    def said(self, change: float | None) -> str:
        return "–" if change is None else f"{change:+.1f} {self.unit}" if self.unit else f"×{change:.2f}"

    def direction(self, change: float | None) -> int:
        """Zero for what is equal but for rounding."""
        size, least = (change or 0, 0.05) if self.unit else ((1 if change is None else change) - 1, 0.005)
        return 0 if abs(size) < least else 1 if size > 0 else -1


def _detected(key: str, detector: str) -> Measure:
    return Measure(key, f"detection with {detector}", f"Detected, {detector} (%)", 100, "points")


def measures(policies: Policies) -> list[Measure]:
    """The worst UE, the typical UE and the targets, if there are any; then the rest."""
    found = [
        Measure("mean_min_rate_bps", "worst UE's rate", "Worst UE (Mb/s)", 1e-6, column="min_rate_bps"),
        Measure("mean_median_rate_bps", "median UE's rate", "Median UE (Mb/s)", 1e-6, column="median_rate_bps"),
    ]
    leading = [own["detector"] for own in policies.values() if own["detection_rate"] is not None]
    return found + [_detected("detection_rate", detector) for detector in leading[:1]]


def _beside(policies: Policies) -> list[Measure]:
    """The other detectors, since what suits one can cost another."""
    leading = next(iter(policies.values()))["detector"]
    return [_detected(f"{prefix}_detection_rate", name) for name, prefix in BESIDE.items() if name != leading]


def _with_interval(m: Measure, values: list[float]) -> str:
    """The mean and its 95% interval, in no more digits than that bears."""
    mean = m.scale * float(np.mean(values))
    unit = "% detected" if m.unit else " Mb/s"
    ends = t_interval(values)
    half = m.scale * (ends[1] - ends[0]) / 2 if ends else 0
    if half <= 1e-4 * mean:
        return f"{mean:.3g}{unit}"
    places = 1 - math.floor(math.log10(3 * half))
    return " ± ".join(f"{round(value, places):.{max(places, 0)}f}" for value in (mean, half)) + unit


_FURTHER = [
    Measure("floors_met", "floors met", scale=100, unit="points", column="floor_met"),
    Measure("constraints_met", "constraints met", scale=100, unit="points"),
    Measure("median_scnr_db", "median echo (SCNR)", unit="dB"),
    Measure("median_sicnr_db", "median SICNR", unit="dB"),
]


@dataclass(frozen=True)
class Evidence:
    """The figures of some drops, and what they support. All policies met the same drops, so differences are paired."""

    policies: Policies
    drops: list[Drop]
    labels: dict[str, str]

    def direction(self, m: Measure, name: str, other: str) -> int:
        """1 if `name` is ahead of `other`, -1 if it is behind, and 0 for a tie: the 95% interval holds zero."""
        column = m.column or m.key
        pairs = [[drop.entries[own].row.get(column) for own in (name, other)] for drop in self.drops]
        differences = [a - b for a, b in pairs if a is not None and b is not None and np.isfinite([a, b]).all()]
        seen = m.direction(m.change(self.policies[name], self.policies[other]))
        if not m.unit and self.policies[name][m.key] and not self.policies[other][m.key]:
            seen = 1
        # No echo at all is infinitely many dB behind, which no lead on the other drops makes up for.
        leader, follower = (0, 1) if seen > 0 else (1, 0)
        if any(pair[leader] == -np.inf and pair[follower] != -np.inf for pair in pairs):
            return 0
        interval = t_interval(differences)
        return seen if interval and min(seen * end for end in interval) > 0 else 0

    def _misses(self) -> list[str]:
        """A policy that misses a constraint may lead only because it does."""
        counts = [
            f"{self.labels[name]} on {round((1 - own['constraints_met']) * own['drops'])}"
            for name, own in self.policies.items()
            if own["constraints_met"] not in (None, 1)
        ]
        drops = counted(len(self.drops), "drop")
        return [f"Of {drops}, a constraint was missed by {', '.join(counts)}."] if counts else []

    def _failures(self) -> list[str]:
        counts = [
            f"{self.labels[name]} failed on {own['failed_drops']} of {counted(own['drops'], 'drop')}."
            for name, own in self.policies.items()
            if own["failed_drops"]
        ]
        return [" ".join([*counts, RULE])] if counts else []

    def trade_offs(self, baseline: str) -> list[str]:
        """A sentence for each policy on what it gains and loses against the baseline."""
        sentences, main, several = [], measures(self.policies), len(self.drops) > 1
        every = [*main, *_beside(self.policies), *_FURTHER]
        for name, own in self.policies.items():
            if name == baseline or own["failed_drops"] == own["drops"]:
                continue
            sides: dict[int, list[str]] = {1: [], -1: [], 0: []}
            for m in every:
                if seen := m.direction(change := m.change(own, self.policies[baseline])):
                    sides[self.direction(m, name, baseline) if several else seen].append(f"{m.words} {m.said(change)}")
            parts = zip(("Gains", "Costs", "Ties"), sides.values(), strict=True)
            told = " ".join(f"{word}: {', '.join(texts)}." for word, texts in parts if texts)
            sentences.append(f"{self.labels[name]} against {self.labels[baseline]}. {told or 'They are equal.'}")
        return sentences

    def _best(self, m: Measure) -> str:
        top = max(self.policies, key=lambda name: self.policies[name][m.key] or 0)
        known = [name for name, policy in self.policies.items() if policy[m.key] is not None]
        level = [self.labels[name] for name in known if self.direction(m, top, name) <= 0]
        values = [drop.entries[top].row.get(m.column or m.key) for drop in self.drops]
        value = _with_interval(m, [own for own in values if own is not None] or [0])
        value += f" by {self.policies[top]['detector']}" if m.unit else ""
        if len(level) == 1 or len(self.drops) == 1:
            return f"{self.labels[top]}, with {value}"
        who = "all" if len(level) == len(self.policies) else " and ".join([", ".join(level[:-1]), *level[-1:]])
        return f"a tie between {who}, with up to {value}"

    def verdict(self, baseline: str) -> list[str]:
        """Who is best at what, and whether anyone beats the baseline at everything."""
        if len(self.policies) < 2:
            return []
        main, subjects = measures(self.policies), ("the worst UE", "the median UE", "the targets")
        sentences = [f"Best for {subject}: {self._best(m)}." for m, subject in zip(main, subjects, strict=False)]
        sentences += self._misses() + self._failures()
        if len(self.drops) < 2:
            return [
                *sentences,
                "One network gives no interval, so there is no lead and no tie; the figures are for it alone.",
            ]
        directions = {name: [self.direction(m, name, baseline) for m in main] for name in self.policies}
        if ahead := [self.labels[name] for name, own in directions.items() if min(own) >= 0 and any(own)]:
            return [
                *sentences,
                f"Ahead of {self.labels[baseline]}, and behind it in none of these: {', '.join(ahead)}.",
            ]
        return [*sentences, f"No policy is shown to gain on {self.labels[baseline]} without losing elsewhere."]


def gains_apart(policies: Policies, baseline: str, given: str) -> list[dict[str, Any]]:
    """For each policy that ran on both chosen and given roles. `given` ends the name of the second."""
    return [
        {
            "policy": name,
            "baseline": baseline,
            "measure": m.words,
            **changes,
            "text": {k: m.said(v) for k, v in changes.items()},
        }
        for name, chosen in policies.items()
        if (before := policies.get(name + given))
        for m in measures(policies)
        for changes in [
            {
                "powers": m.change(before, policies[baseline]),
                "roles": m.change(chosen, before),
                "both": m.change(chosen, policies[baseline]),
            }
        ]
    ]
