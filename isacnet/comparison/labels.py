"""What a policy is called where people read it. In the data it keeps the name that it was given."""

from collections import Counter
from typing import Any

from isacnet.comparison.drop import GIVEN_ROLES
from isacnet.goals.given import ECHO_SETTINGS
from isacnet.goals.goal import Goal
from isacnet.policies.spec import PolicySpec
from isacnet.support.text import printable

Policies = dict[str, dict[str, Any]]


def _who(name: str, policy: dict[str, Any]) -> str:
    """A user's model goes by its class or by its run."""
    spec = PolicySpec(name.removesuffix(GIVEN_ROLES), policy["policy"], policy["options"])
    if spec.name.partition(":")[0] != spec.policy:
        return spec.name
    who = spec.weights if "model" in spec.options else f"gnn {spec.weights}" if spec.weights else spec.policy
    if who == "gnn" and spec.options.get("checkpoint", "bundled") != "bundled":
        who = spec.options["checkpoint"]
    options = (
        f"{key}={str(value).lower()}" for key, value in spec.options.items() if key not in ("checkpoint", "model")
    )
    return " ".join([str(who), *options])


def _pursued(policy: dict[str, Any]) -> str:
    """Empty for those that know no goal."""
    if policy["policy"] in (None, "fpc"):
        return ""
    goal = Goal(**{key: value for key, value in policy["goal"].items() if key not in ECHO_SETTINGS})
    return "max-min" if policy["policy"].startswith("opc") else str(goal).replace(" (", ", ").removesuffix(")")


def labels_of(policies: Policies, in_full: bool = True) -> dict[str, str]:
    """Each with its goal, and its roles if some were chosen. Unless `in_full`, a goal that all share is left out."""
    goals = {name: _pursued(policy) for name, policy in policies.items()}
    say_goals = in_full or len(set(filter(None, goals.values()))) > 1
    say_roles, labels = any(policy["roles"] == "chosen" for policy in policies.values()), {}
    for name, policy in policies.items():
        details = [goals[name] if say_goals else "", f"{policy['roles']} roles" if say_roles else ""]
        said = ", ".join(filter(None, details))
        labels[name] = printable(_who(name, policy) + (f" ({said})" if said else ""))
    counts = Counter(labels.values())
    return {name: label if counts[label] == 1 else name for name, label in labels.items()}


def labelled(summary: dict[str, Any]) -> dict[str, Any]:
    """A comparison's summary with the labels in the place of the names."""
    label = {name: about["label"] for name, about in summary["about"].items()}
    keys = "policies", "unreachable_policies", "about", "policy_options"
    shown = {key: {label[name]: value for name, value in summary[key].items()} for key in keys}
    shown["about"] = {name: own | {"reference": label.get(own["reference"])} for name, own in shown["about"].items()}
    gains = [own | {key: label[own[key]] for key in ("policy", "baseline")} for own in summary["roles_and_powers"]]
    return summary | shown | {"roles_and_powers": gains}
