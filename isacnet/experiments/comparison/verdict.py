"""A comparison's figures in words."""

from typing import Any, NamedTuple

Policies = dict[str, dict[str, Any]]


class Measure(NamedTuple):
    key: str
    words: str
    axis: str = ""
    scale: float = 1.0
    unit: str = ""
    """Of a difference. Without one, values are compared as a ratio."""

    def change(self, own: dict[str, Any], base: dict[str, Any]) -> float | None:
        if own[self.key] is None or base[self.key] is None or not (self.unit or base[self.key]):
            return None
        return self.scale * (own[self.key] - base[self.key]) if self.unit else own[self.key] / base[self.key]

    def said(self, change: float | None) -> str:
        return "–" if change is None else f"{change:+.1f} {self.unit}" if self.unit else f"×{change:.2f}"

    def direction(self, change: float | None) -> int:
        """Zero for what is equal but for rounding."""
        size, least = (change or 0, 0.05) if self.unit else ((1 if change is None else change) - 1, 0.005)
        return 0 if abs(size) < least else 1 if size > 0 else -1


# The first that was run counts, unless glrt-local is the one reported in detail.
_DETECTED = [
    Measure("nulling_detection_rate", "detection with glrt-nulling", "Detected, glrt-nulling (%)", 100, "points"),
    Measure("local_detection_rate", "detection with glrt-local", "Detected, glrt-local (%)", 100, "points"),
    Measure("detection_rate", "detection", "Detected (%)", 100, "points"),
]


def measures(policies: Policies) -> list[Measure]:
    """The worst UE, the typical UE and the targets, if there are any; then the rest."""
    found = [
        Measure("mean_min_rate_bps", "worst UE's rate", "Worst UE (Mb/s)", 1e-6),
        Measure("mean_median_rate_bps", "median UE's rate", "Median UE (Mb/s)", 1e-6),
    ]
    run = [m for m in _DETECTED if any(policy[m.key] is not None for policy in policies.values())]
    local_in_detail = all(p["local_detection_rate"] == p["detection_rate"] for p in policies.values())
    return found + ([_DETECTED[1]] if run and local_in_detail else run[:1])


_PAPERS_TEST = Measure("glrt_detection_rate", "detection with glrt", scale=100, unit="points")
_FURTHER = [
    Measure("floors_met", "floors met", scale=100, unit="points"),
    Measure("median_scnr_db", "median echo (SCNR)", unit="dB"),
    Measure("median_sicnr_db", "median SICNR", unit="dB"),
]


def trade_offs(policies: Policies, baseline: str) -> list[str]:
    """A sentence for each policy on what it gains and loses against the baseline."""
    sentences, main = [], measures(policies)
    # What suits one detector can cost the other.
    every = [*main, _PAPERS_TEST, *_FURTHER] if main[-1] in _DETECTED[:2] else main + _FURTHER
    for name, own in policies.items():
        if name == baseline or own["failed_drops"] == own["drops"]:
            continue
        changes = [(m, m.change(own, policies[baseline])) for m in every]
        sides = {
            word: ", ".join(f"{m.words} {m.said(change)}" for m, change in changes if m.direction(change) == direction)
            for word, direction in (("Gains", 1), ("Costs", -1))
        }
        told = " ".join(f"{word}: {text}." for word, text in sides.items() if text)
        sentences.append(f"{name} against {baseline}. {told or 'They are equal.'}")
    return sentences


def verdict(policies: Policies, baseline: str) -> list[str]:
    """Who is best at what, and whether anyone beats the baseline at everything."""
    if len(policies) < 2:
        return []
    main, sentences = measures(policies), []
    for m, subject in zip(main, ("the worst UE", "the median UE", "the targets"), strict=False):
        top = max(policies.values(), key=lambda policy: policy[m.key] or 0)
        level = [name for name, policy in policies.items() if policy[m.key] and not m.direction(m.change(policy, top))]
        value = f"{m.scale * (top[m.key] or 0):.3g}" + ("% detected" if m.unit else " Mb/s")
        who = "all alike" if len(level) in (0, len(policies)) else " and ".join(level)
        sentences.append(f"Best for {subject}: {who}, with {value}.")
    ahead = [
        name
        for name, own in policies.items()
        if min(directions := [m.direction(m.change(own, policies[baseline])) for m in main]) >= 0 and any(directions)
    ]
    if ahead:
        return [*sentences, f"Ahead of {baseline}, and behind it in none of these: {', '.join(ahead)}."]
    return [*sentences, f"No policy gains on {baseline} in one of these without losing in another."]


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
