"""A policy with its options, as written on the command line: `fpc:kappa_c=0.5` or `mine.py:policy`."""

import hashlib
import importlib
import importlib.util
import sys
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cache, partial
from pathlib import Path
from typing import Any

from isacnet.config import Config, Scenario
from isacnet.errors import InputError, located
from isacnet.experiments.timing import timed
from isacnet.physics.network import Allocation, Network
from isacnet.policies.registry import POLICIES, UserPolicy, allocate, checked_options
from isacnet.scenario.build import simulate


@cache
def _imported(reference: str) -> UserPolicy:
    source, _, name = reference.rpartition(":")
    with located(source):
        try:
            if source.endswith(".py"):
                if not Path(source).is_file():
                    raise InputError("no such file")
                alias = "_isacnet_user_" + hashlib.sha256(source.encode()).hexdigest()[:8]
                spec = importlib.util.spec_from_file_location(alias, source)
                assert spec and spec.loader
                module = sys.modules[alias] = importlib.util.module_from_spec(spec)
                spec.loader.exec_module(module)
            else:
                module = importlib.import_module(source)
        except InputError:
            raise
        except Exception as error:
            raise InputError(
                f"is no built-in policy, and cannot be imported ({type(error).__name__}: {error})"
            ) from None
        if not callable(function := getattr(module, name, None)):
            raise InputError(f"has no function '{name}'")
    return function


@cache
def _warm_up(policy: str, device: str) -> None:
    """Imports and first calls are not part of a policy's time."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        network = simulate(Config(scenario=Scenario(num_ues=4)), split="validation")
        # The unreachable floor loads the solver that a policy may need later.
        for floor_db in (-5.0, 100.0):
            allocate(network, policy, floor_db, device=device)


@dataclass(frozen=True)
class PolicySpec:
    name: str
    policy: str | UserPolicy
    options: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def parse(cls, given: str | UserPolicy, name: str | None = None, **defaults: Any) -> "PolicySpec":
        """`defaults` apply to the policies that have such an option."""
        if callable(given):
            return cls(name or getattr(given, "__name__", type(given).__name__), given)
        head, _, tail = given.partition(":")
        if head not in POLICIES and tail and "=" not in tail:
            _imported(given)
            return cls(name or given.rpartition(":")[2], given)
        known = POLICIES[head][2].model_fields if head in POLICIES else ()
        options = {key: value for key, value in defaults.items() if value is not None and key in known}
        for item in filter(None, tail.split(",")):
            key, equals, value = item.partition("=")
            if not equals:
                raise InputError(f"policy '{given}': write options as KEY=VALUE, as in fpc:kappa_c=0.5,kappa_s=0")
            options[key.strip()] = value
        return cls(name or given, head, checked_options(head, options).model_dump(mode="json", exclude_defaults=True))

    @classmethod
    def parse_all(cls, texts: Sequence[str], checkpoint: str | None) -> tuple["PolicySpec", ...]:
        """As from --policies and --checkpoint. A list with commas works too."""
        names = [name for text in texts for name in ([text] if ":" in text else filter(None, text.split(",")))]
        specs = tuple(cls.parse(name, checkpoint=checkpoint) for name in names)
        if checkpoint and not any(spec.policy == "gnn" for spec in specs):
            raise InputError("--checkpoint is for the policy gnn, which is not among those chosen")
        return specs

    @property
    def built_in(self) -> bool:
        return isinstance(self.policy, str) and self.policy in POLICIES

    def allocate(self, network: Network, sir_floor_db: float | None, device: str = "cpu") -> Allocation:
        policy = self.policy if self.built_in or callable(self.policy) else _imported(self.policy)
        return allocate(network, policy, sir_floor_db, device=device, **self.options)

    def timed(self, network: Network, sir_floor_db: float | None, device: str = "cpu") -> tuple[Allocation, float]:
        if self.built_in:
            _warm_up(self.policy, device)
        return timed(partial(self.allocate, network, sir_floor_db, device))
