"""`allocate` and `allocate_many`: every policy behind one signature."""

import math
from collections.abc import Callable, Iterable
from dataclasses import replace
from importlib import import_module
from numbers import Real
from typing import Any

import torch

from isacnet.config import validated
from isacnet.config.schema import Settings
from isacnet.errors import InputError, located, suggestion
from isacnet.parallel import check_device
from isacnet.physics.coefficients import batches
from isacnet.physics.formulas import meets_floor
from isacnet.physics.metrics import check_budgets, checked_powers, evaluate
from isacnet.physics.network import Allocation, Network
from isacnet.policies.options import FpcOptions, GnnOptions, GradientOptions, NoOptions, SensingOptions

UserPolicy = Callable[[Network, float | None], Any]

# Module, function and options. Each is imported on first use, so that inference loads no solver.
POLICIES: dict[str, tuple[str, str, type[Settings]]] = {
    "gnn": ("gnn.policy", "gnn", GnnOptions),
    "fpc": ("fpc", "fpc", FpcOptions),
    "opc": ("solvers", "opc", NoOptions),
    "opc-sensing": ("solvers", "opc", SensingOptions),
    "optimal": ("solvers", "optimal", NoOptions),
    "gradient": ("gradient", "gradient", GradientOptions),
}


def checked_options(policy: str, options: dict[str, Any]) -> Settings:
    if policy not in POLICIES:
        raise InputError(f"unknown policy '{policy}'; {suggestion(str(policy), POLICIES)}")
    kind = POLICIES[policy][2]
    if options and kind is NoOptions:
        raise InputError(f"policy '{policy}' takes no options, but got {', '.join(options)}")
    with located(f"policy '{policy}'"):
        return validated(kind, options)


def checked_floor(sir_floor_db: Any) -> float | None:
    if sir_floor_db is None:
        return None
    if isinstance(sir_floor_db, bool) or not isinstance(sir_floor_db, Real) or not abs(float(sir_floor_db)) <= 100:
        raise InputError(f"sir_floor_db must be a number from -100 to 100, or none, not {sir_floor_db!r}")
    return float(sir_floor_db)


def _from_user(policy: UserPolicy, network: Network, sir_floor_db: float | None, options: dict[str, Any]) -> Allocation:
    """Run a user's function, and trust nothing that it returns."""
    name = getattr(policy, "__name__", type(policy).__name__)
    answer = policy(network, sir_floor_db, **options)
    with located(f"policy '{name}'"):
        if isinstance(answer, Allocation):
            answer = answer.data_power_w, answer.sensing_power_w
        if not isinstance(answer, tuple | list) or len(answer) != 2:
            raise InputError("must return (data_power_w, sensing_power_w) or an Allocation")
        data, sensing = checked_powers(
            network, *(a.detach().cpu() if isinstance(a, torch.Tensor) else a for a in answer)
        )
        metrics = evaluate(network, data, sensing)
        check_budgets(metrics)
    status: Any = "ok" if meets_floor(metrics.effective_sir.min(initial=math.inf), sir_floor_db) else "floor-missed"
    return Allocation(data_power_w=data, sensing_power_w=sensing, status=status, policy=name, sir_floor_db=sir_floor_db)


def allocate_many(
    networks: Iterable[Network],
    policy: str | UserPolicy = "gnn",
    sir_floor_db: float | None = -5.0,
    *,
    device: str = "cpu",
    **options: Any,
) -> list[Allocation]:
    """`allocate` for networks of any sizes, in order. Those of one shape are processed together, which is quicker."""
    networks, sir_floor_db = list(networks), checked_floor(sir_floor_db)
    for network in networks:
        if not isinstance(network, Network):
            raise InputError(f"expected a Network, not {type(network).__name__}; see load_network and simulate")
    if callable(policy):
        return [_from_user(policy, network, sir_floor_db, options) for network in networks]
    settings = checked_options(policy, options)
    check_device(str(device))
    module, function, _ = POLICIES[policy]
    run = getattr(import_module(f"isacnet.policies.{module}"), function)
    found: dict[int, Allocation] = {}
    for members in batches(networks):
        found.update(
            zip(members, run([networks[i] for i in members], sir_floor_db, str(device), settings), strict=True)
        )
    return [replace(found[index], policy=policy) for index in range(len(networks))]


def allocate(
    network: Network,
    policy: str | UserPolicy = "gnn",
    sir_floor_db: float | None = -5.0,
    *,
    device: str = "cpu",
    **options: Any,
) -> Allocation:
    """Powers that maximise the minimum rate while every target keeps its effective SIR above the floor.

    `policy` is one of gnn, fpc, opc, opc-sensing, optimal and gradient, or a function
    `(network, sir_floor_db) -> (data_power_w, sensing_power_w)`. docs/usage.md lists the options of each.
    """
    return allocate_many([network], policy, sir_floor_db, device=device, **options)[0]
