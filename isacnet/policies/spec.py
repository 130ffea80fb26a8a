"""A policy with its options, as on the command line: `fpc:kappa_c=0.5`, `gnn:goal=balanced`, `mine.py:policy`."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cache, partial
from pathlib import Path
from typing import Any

from torch import nn

from isacnet.config import Config, Scenario
from isacnet.config.base import is_own
from isacnet.config.goals import TERMS
from isacnet.goals.goal import MAX_MIN, Goal
from isacnet.goals.setup import Setup
from isacnet.models.checkpoint import BUNDLED, ModelLike, manifest_path
from isacnet.models.resolve import Resolved, resolve
from isacnet.physics.network import Network
from isacnet.physics.precoders.registry import precoder_of
from isacnet.policies.beliefs import BELIEFS
from isacnet.policies.registry import POLICIES, UserPolicy, allocate, checked_options, is_model, run_policy
from isacnet.scenario.build import simulate
from isacnet.scoring.allocation import Allocation
from isacnet.support.errors import InputError, located
from isacnet.support.identity import file_digest
from isacnet.support.progress import timed
from isacnet.support.user_code import absolute, imported, source_file
from isacnet.support.warning import gathered

_GOAL_KEYS = ("goal", "sir_floor_db", *TERMS)


@cache
def _warm_up(policy: str, device: str, goal: str, precoder: Any, uncertain: bool) -> None:
    """Imports, first calls and compiling are not part of a policy's time."""
    scenario = Scenario(num_ues=4, precoder=precoder, gain_error_db=float(uncertain))
    with gathered():
        network = simulate(Config(scenario=scenario), split="validation")
        # An unreachable floor, and a single round, call on the solvers that a policy may need later.
        for floor_db in (None, -5.0, 100.0):
            allocate(network, policy, floor_db, goal=goal, device=device)
        if policy == "gnn":
            allocate(network, policy, None, goal=goal, device=device, rounds=1)


def _goal_term(key: str, text: str) -> Any:
    if key == "goal":
        return text
    try:
        return None if text.lower() == "none" and key == "sir_floor_db" else float(text)
    except ValueError:
        raise InputError(f"{key} must be a number, not '{text}'") from None


@dataclass(frozen=True)
class PolicySpec:
    """A policy under a name, with its options and any changes to the goal."""

    name: str
    policy: str | UserPolicy
    options: dict[str, Any] = field(default_factory=dict)
    own_goal: dict[str, Any] = field(default_factory=dict)
    """Changes to the goal of whatever it is run in."""

    @classmethod
    def parse(cls, given: str | UserPolicy, name: str | None = None, **defaults: Any) -> "PolicySpec":
        """`defaults` apply to the policies that have such an option."""
        if is_model(given):
            return cls(name or type(given).__name__, "gnn", {"model": given})
        if callable(given):
            return cls(name or getattr(given, "__name__", type(given).__name__), given)
        head, _, tail = given.partition(":")
        if head not in POLICIES and tail and "=" not in tail:
            imported(given, "is no built-in policy, and ")
            return cls(name or given.rpartition(":")[2], absolute(given))
        known = POLICIES[head].options.model_fields if head in POLICIES else {}
        options = dict[str, Any]()
        for item in filter(None, tail.split(",")):
            key, equals, value = item.partition("=")
            if not equals:
                raise InputError(f"policy '{given}': write options as KEY=VALUE, as in fpc:kappa_c=0.5,kappa_s=0")
            options[key.strip()] = value
        # A policy that names a bundled model does not take the call's own.
        if "checkpoint" not in options or options["checkpoint"] not in BUNDLED:
            options = {key: value for key, value in defaults.items() if value is not None and key in known} | options
        with located(f"policy '{given}'"):
            own_goal = {key: _goal_term(key, options.pop(key).strip()) for key in _GOAL_KEYS if key in options}
            if "goal" in own_goal:
                Setup.of().goal_of(own_goal)
        checked = {key: value for key, value in checked_options(head, options) if value != known[key].default}
        with located(f"policy '{given}'"):
            checked |= {key: check(_goal_term(key, options[key])) for key, check in BELIEFS.items() if key in options}
        checked |= {key: str(value) for key, value in checked.items() if isinstance(value, Path)}
        return cls(name or given, head, checked, own_goal)

    @classmethod
    def parse_all(cls, texts: Sequence[Any], checkpoint: Any, model: ModelLike = None) -> tuple["PolicySpec", ...]:
        """As from --policies, --checkpoint and --model. A list with commas works too."""
        names = [name for text in texts for name in ([text] if callable(text) or ":" in text else text.split(","))]
        specs = tuple(cls.parse(name, checkpoint=checkpoint, model=model) for name in names if name)
        check_weights_are_used(specs, checkpoint, model)
        return specs

    @property
    def built_in(self) -> bool:
        """Whether it is one of isacnet's policies."""
        return isinstance(self.policy, str) and self.policy in POLICIES

    @property
    def stored_options(self) -> dict[str, Any]:
        """As results keep them: a module in memory goes by its class."""
        return {key: type(v).__name__ if isinstance(v, nn.Module) else v for key, v in self.options.items()}

    @property
    def passed_on(self) -> str:
        """Its name, without the folders of any files in it."""
        return re.sub(r"(?<==)[^,=]*[/\\](?=[^,])", "", self.name)

    @property
    def weights(self) -> str | None:
        """The name of a user's model or run, if it is not a bundled one."""
        if code := self.stored_options.get("model"):
            return code.rpartition(":")[2]
        run = Path(self.options.get("checkpoint", "bundled"))
        name = run.parent.name if run.suffix in (".json", ".safetensors") else run.name
        return None if str(run) in BUNDLED else name or "in the working folder"

    @property
    def has_last_step(self) -> bool:
        """It is a model whose answer may be mended."""
        return self.policy == "gnn" and self.options.get("last_step", True)

    def own_answer(self) -> "PolicySpec":
        """This model without the last step."""
        return replace(self, options=self.options | {"last_step": False})

    def goal(self, setup: Setup) -> Goal:
        """The goal that it works for in a call."""
        with located(f"policy '{self.name}'"):
            return setup.goal_of(self.own_goal)

    def portable(self) -> "PolicySpec":
        """With absolute paths, for workers that start in another folder."""
        options = dict(self.options)
        if options.get("checkpoint", "bundled") not in BUNDLED:
            options["checkpoint"] = str(manifest_path(options["checkpoint"]).resolve())
        if isinstance(options.get("model"), str):
            options["model"] = absolute(options["model"])
        own_goal = {key: absolute(value) if is_own(value) else value for key, value in self.own_goal.items()}
        return replace(self, options=options, own_goal=own_goal)

    def is_uncertain_on(self, network: Network) -> bool:
        """Whether it is told that a network's gains may be wrong."""
        return self._is_told_uncertain(bool(network.gain_error_db))

    def _is_told_uncertain(self, uncertain: bool) -> bool:
        return bool(self.options.get("gain_error_db", uncertain and "shrink" not in self.options))

    def resolved(self, goal: Goal, uncertain: bool, device: str = "cpu") -> Resolved:
        """The model of a `gnn`, for networks whose gains are exact or `uncertain` unless its options say otherwise."""
        named: dict[str, Any] = {key: self.options.get(key) for key in ("checkpoint", "model")}
        return resolve(goal, self._is_told_uncertain(uncertain), device=device, **named)

    def contents(self, goal: Goal = MAX_MIN, uncertain: bool = False) -> list[str]:
        """Digests of the files that its answers depend on: the user's code and the weights."""
        files = []
        code = self.options.get("model", self.policy)
        if isinstance(code, str) and code not in POLICIES:
            imported(code)
            files.append(source_file(code))
        if self.policy == "gnn":
            found = self.resolved(goal, uncertain)
            if found.manifest is None:
                return [found.sha256]
            files.append(found.manifest)
        return [file_digest(file) for file in files if file and file.is_file()]

    def identity(self, goal: Goal = MAX_MIN, uncertain: bool = False) -> list[Any]:
        """All that tells its answers from another policy's, for resuming."""
        return [self.name, self.stored_options, self.own_goal, self.contents(goal, uncertain)]

    def allocate(self, network: Network, goal: Goal, device: str = "cpu") -> Allocation:
        """The policy's powers for one network."""
        policy = self.policy if self.built_in or callable(self.policy) else imported(self.policy)
        return run_policy([network], policy, goal, self.options, device)[0]

    def timed(self, network: Network, goal: Goal, device: str = "cpu") -> tuple[Allocation, float]:
        """The policy's powers and its time in seconds, without imports and compiling."""
        if self.built_in:
            like = goal.name if goal.is_local else "max-min" if goal.is_max_min else "balanced"
            # A user's precoder may not take another network.
            precoder = "p-rzf" if precoder_of(network).is_centralised else network.precoder
            _warm_up(self.policy, device, like, "mr" if is_own(precoder) else precoder, self.is_uncertain_on(network))
        return timed(partial(self.allocate, network, goal, device))


def check_weights_are_used(specs: Sequence[PolicySpec], checkpoint: Any, model: ModelLike) -> None:
    """Refuse a checkpoint or a model that no policy would run."""
    if (checkpoint or model is not None) and not any(spec.policy == "gnn" for spec in specs):
        raise InputError("--checkpoint and --model are for the policy gnn, which is not among those chosen")


def check_distinct(names: Sequence[str]) -> None:
    """Refuse no policies, and two of one name."""
    if not names:
        raise InputError("name at least one policy")
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise InputError(f"the policy '{repeated[0]}' is listed twice")
