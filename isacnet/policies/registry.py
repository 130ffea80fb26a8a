"""`allocate` and `allocate_many`: every policy behind one signature."""

import inspect
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import cache, partial
from importlib import import_module
from typing import Any, NamedTuple

import numpy as np
import torch

from isacnet.config import ConfigLike, validated
from isacnet.config.base import Settings
from isacnet.config.goals import OWN_FLOOR, FloorLike
from isacnet.config.precoders import PrecoderLike, loaded_precoder
from isacnet.goals.goal import Goal, GoalLike
from isacnet.goals.setup import Setup
from isacnet.models.own import takes_network
from isacnet.physics.coefficients import LinkCoefficients, batches, compiled_coefficients, link_coefficients
from isacnet.physics.formulas import meets_floor
from isacnet.physics.network import Network, checked_network
from isacnet.physics.precoders.moments import DEFAULT_SAMPLING, Sampling
from isacnet.policies.beliefs import BELIEFS, shrunk
from isacnet.policies.options import FpcOptions, GnnOptions, GradientOptions, NoOptions, SensingOptions
from isacnet.scoring.allocation import Allocation
from isacnet.scoring.coverage import coverage, covered_parts
from isacnet.scoring.margins import are_met, least_margins, with_margins, with_starved_ues
from isacnet.scoring.metrics import Scorer, check_budgets, checked_powers
from isacnet.scoring.uncertain import as_known
from isacnet.support import limits
from isacnet.support.errors import InputError, located, suggestion
from isacnet.support.machine import autocast_ended, check_device, threads_for

UserPolicy = Callable[[Network, float | None], Any]


@cache
def _module(name: str) -> Any:
    return import_module(f"isacnet.policies.{name}")


@cache
def _defaults(kind: type[Settings]) -> Settings:
    return kind()


class Policy(NamedTuple):
    """A function (networks, their coefficients, goal, options) → allocations. It never meets a coverage hole."""

    module: str
    """Imported on first use, so that inference loads no solver."""
    function: str
    options: type[Settings]
    meaning: str
    dtype: torch.dtype = torch.float64
    size_limit: int | None = None
    """Of (UEs + targets) × links. Solvers have one, and take one network at a time, on the CPU."""
    at_once: str | None = None
    """A function (networks, goal, options) that answers on the CPU without tensors, or gives None for a network."""

    def function_itself(self) -> Callable[..., list[Allocation]]:
        """The policy, imported if need be."""
        return getattr(_module(self.module), self.function)

    def coefficients(
        self, networks: Sequence[Network], device: str, sampling: Sampling = DEFAULT_SAMPLING
    ) -> LinkCoefficients:
        """Those of a batch, in the precision and on the device that the policy works in."""
        if self.dtype == torch.float64 and (self.size_limit or device == "cpu"):
            return compiled_coefficients(networks, sampling)
        c = link_coefficients(networks, self.dtype, device, sampling=sampling)
        # A budget that was rounded up would let the powers break the true one.
        return replace(c, ap_power_w=torch.tensor(np.array([own.ap_power_w for own in networks]), device=device))


POLICIES = {
    "gnn": Policy("gnn.policy", "gnn", GnnOptions, "the learned graph network", at_once="gnn_at_once"),
    "fpc": Policy("fpc", "fpc", FpcOptions, "the paper's fractional rule, which ignores the goal and the floor"),
    "opc": Policy(
        "solvers", "opc", NoOptions, "the paper's optimiser, always for max-min", size_limit=limits.OPC_COEFFICIENTS
    ),
    "opc-sensing": Policy(
        "solvers",
        "opc",
        SensingOptions,
        "opc with the floor raised to near its ceiling",
        size_limit=limits.OPC_COEFFICIENTS,
    ),
    "optimal": Policy(
        "solvers",
        "optimal",
        NoOptions,
        "the yardstick: certified for max-min, else the best of several starts",
        size_limit=limits.OPTIMAL_COEFFICIENTS,
    ),
    "gradient": Policy("gradient", "gradient", GradientOptions, "gradient descent with nothing learned", torch.float32),
}


def checked_options(policy: str, options: dict[str, Any]) -> Settings:
    """A built-in policy's options, validated."""
    if policy not in POLICIES:
        raise InputError(f"unknown policy '{policy}'; {suggestion(str(policy), POLICIES)}")
    kind = POLICIES[policy].options
    if not options:
        return _defaults(kind)
    options = {key: value for key, value in options.items() if key not in BELIEFS}
    if options and kind is NoOptions:
        raise InputError(f"policy '{policy}' takes no options, but got {', '.join(options)}")
    with located(f"policy '{policy}'"):
        return validated(kind, options)


def check_size(policy: str, network: Network) -> None:
    """Refuse a network that is too large for a policy."""
    if limit := POLICIES[policy].size_limit:
        size = (network.num_ues + network.num_targets) * int(network.serves.sum() + network.illuminates.sum())
        what = f"(UEs + targets) × links for `{POLICIES[policy].function}`"
        limits.check(what, size, limit, "crop the deployment, or use `gnn`")


def _from_user(policy: UserPolicy, network: Network, goal: Goal, options: dict[str, Any]) -> Allocation:
    """Run a user's function, and trust nothing that it returns."""
    name = getattr(policy, "__name__", type(policy).__name__)
    floor_db = goal.sir_floor_db
    answer = policy(network, floor_db, **options)
    scorer = Scorer(network)
    with located(f"policy '{name}'"):
        if isinstance(answer, Allocation):
            answer = answer.data_power_w, answer.sensing_power_w
        if not isinstance(answer, tuple | list) or len(answer) != 2:
            raise InputError("must return (data_power_w, sensing_power_w) or an Allocation")
        powers = checked_powers(network, *(a.detach().cpu() if isinstance(a, torch.Tensor) else a for a in answer))
        metrics = scorer.metrics(*powers)
        check_budgets(metrics)
    status: Any = "ok" if meets_floor(scorer.lowest_sir(metrics), floor_db) else "floor-missed"
    allocation = Allocation(*powers, status=status, policy=name, sir_floor_db=floor_db, goal=goal)
    allocation = scorer.coverage.stamped(with_margins(allocation, scorer.margins(goal, allocation)), network)
    return with_starved_ues(allocation, network, goal, scorer.coverage.served)


def _judged(
    run: Callable[..., list[Allocation]],
    networks: Sequence[Network],
    c: LinkCoefficients,
    goal: Goal,
    settings: Settings,
) -> list[Allocation]:
    """A policy's allocations on networks without coverage holes, each with the verdict on the goal's constraints."""
    goal.check(c)
    if not goal.is_constrained:
        return run(networks, c, goal, settings)
    # Max-min's own answer often meets the constraints. It is then the best under them too, and keeps its proof.
    attempts = [goal.unconstrained, goal] if goal.fairness == 1 and not goal.sensing_weight else [goal]
    allocations = []
    for network, own in zip(networks, c.one_by_one(), strict=True):
        for attempt in attempts:
            (allocation,) = run([network], own, attempt, settings)
            margins = least_margins(own, goal, allocation.data_power_w, allocation.sensing_power_w)
            if are_met(margins):
                break
        allocations.append(with_margins(allocation, margins))
    return allocations


def _batch(
    networks: list[Network], policy: Policy, goal: Goal, settings: Settings, device: str, sampling: Sampling
) -> list[Allocation]:
    """Networks of one shape. Each that has coverage holes is solved by itself, without them."""
    run = partial(_judged, policy.function_itself())
    bound = list(map(goal.bound, networks))
    networks = [network for network, _ in bound]
    goal = bound[0][1]
    c = policy.coefficients(networks, device, sampling)
    covers = coverage(networks, c)
    if all(cover.whole for cover in covers):
        return run(networks, c, goal, settings)
    found = {}
    for rows, part in covered_parts(covers, c):
        for row, allocation in zip(rows, run([networks[row] for row in rows], part, goal, settings), strict=True):
            stamped = covers[row].stamped(covers[row].restored(allocation), networks[row])
            found[row] = with_starved_ues(stamped, networks[row], goal, covers[row].served)
    return [found[index] for index in range(len(networks))]


def is_model(policy: object) -> bool:
    """Whether it is a module for `gnn` to run, as against a function of a network and a floor."""
    return isinstance(policy, torch.nn.Module) and not takes_network(policy)


def run_policy(
    networks: Sequence[Network],
    name: str | UserPolicy,
    goal: Goal,
    options: dict[str, Any],
    device: str = "cpu",
    sampling: Sampling = DEFAULT_SAMPLING,
) -> list[Allocation]:
    """Any policy on networks of any sizes, in order. It sees them as they are believed to be."""
    if isinstance(name, torch.nn.Module) and is_model(name):
        name, options = "gnn", options | {"model": name}
    if "gain_error_db" in options and not callable(name):
        networks = [network.with_gain_error(options["gain_error_db"]) for network in networks]
    believed = [network.believed() for network in networks]
    if "shrink" not in options or (callable(name) and "shrink" in inspect.signature(name).parameters):
        return list(map(as_known, _run_on_belief(believed, name, goal, options, device, sampling), networks))
    options = dict(options)
    shrink = options.pop("shrink")
    if options.get("gain_error_db"):
        raise InputError("a policy trusts the gains that shrink gives it; leave out shrink or gain_error_db")
    allocations = _run_on_belief([shrunk(own, shrink) for own in believed], name, goal, options, device, sampling)
    return [as_known(own, network, saw_others=True) for own, network in zip(allocations, networks, strict=True)]


def _run_on_belief(
    networks: Sequence[Network],
    name: str | UserPolicy,
    goal: Goal,
    options: dict[str, Any],
    device: str,
    sampling: Sampling,
) -> list[Allocation]:
    if callable(name):
        return [_from_user(name, network, goal, options) for network in networks]
    settings = checked_options(name, options)
    policy = POLICIES[name]
    check_device(device)
    for network in networks:
        check_size(name, network)
    found: dict[int, Allocation] = {}
    for members in [[index] for index in range(len(networks))] if policy.size_limit else batches(networks):
        some = [networks[index] for index in members]
        if policy.at_once and device == "cpu":
            answers = getattr(_module(policy.module), policy.at_once)(some, goal, settings)
            found.update((index, own) for index, own in zip(members, answers, strict=True) if own)
        if left := [index for index in members if index not in found]:
            some = [networks[index] for index in left]
            pairs = some[0].num_aps * (some[0].num_ues + some[0].num_targets)
            with threads_for(pairs), autocast_ended():
                found.update(zip(left, _batch(some, policy, goal, settings, device, sampling), strict=True))
    return [found[index]._changed(policy=name, goal=goal) for index in range(len(networks))]


def allocate_many(
    networks: Iterable[Network],
    policy: str | UserPolicy = "gnn",
    sir_floor_db: FloorLike = OWN_FLOOR,
    *,
    goal: GoalLike = None,
    config: ConfigLike | None = None,
    gain_error_db: float | None = None,
    precoder: PrecoderLike | None = None,
    device: str = "cpu",
    **options: Any,
) -> list[Allocation]:
    """`allocate` for networks of any sizes, in order. Those of one shape are processed together, which is quicker."""
    # A user's function keeps the options that it declares.
    declared = inspect.signature(policy).parameters if callable(policy) else {}
    if config is not None and "config" in declared:
        options = options | {"config": config}
        config = None
    if precoder is not None and "precoder" in declared:
        options = options | {"precoder": precoder}
        precoder = None
    precoder = precoder and loaded_precoder(precoder)
    if gain_error_db is not None and "gain_error_db" in declared:
        options = options | {"gain_error_db": gain_error_db}
    networks = [checked_network(network, precoder).with_gain_error(gain_error_db) for network in networks]
    setup = Setup.of(config, goal, sir_floor_db)
    setup.review("allocate", networks, detects=False)
    return run_policy(networks, policy, setup.goal, options, str(device))


def allocate(
    network: Network,
    policy: str | UserPolicy = "gnn",
    sir_floor_db: FloorLike = OWN_FLOOR,
    *,
    goal: GoalLike = None,
    config: ConfigLike | None = None,
    gain_error_db: float | None = None,
    precoder: PrecoderLike | None = None,
    device: str = "cpu",
    **options: Any,
) -> Allocation:
    """Powers for a goal: a `Goal`, its name or its function. The default is max-min under an SIR floor of −5 dB.

    A `sir_floor_db`, or None for no floor, overrides the goal's. A `config` gives the goal, the floor and the echoes'
    settings. `policy` is one of gnn, fpc, opc, opc-sensing, optimal and gradient, or a function
    `(network, sir_floor_db) -> (data_power_w, sensing_power_w)`. docs/usage.md lists the options of each.
    `model=` gives `gnn` a module in memory, or the FILE.py:NAME of your own model in `checkpoint=`.

    `gain_error_db` says how far to trust the UEs' gains: the standard deviation of their error. `gnn` and `gradient`
    then hedge against it. It defaults to what the network states, which is usually that they are exact. Any policy
    takes `shrink`, such as 0.6: it then sees the gains, in dB, that much nearer to their mean, and trusts them.
    `precoder` is as for `Network.with_precoder`; score the powers on that network.
    """
    named: dict[str, Any] = {"goal": goal, "config": config, "gain_error_db": gain_error_db, "precoder": precoder}
    return allocate_many([network], policy, sir_floor_db, device=device, **named, **options)[0]
