"""A user's module in the place of our rounds: on the graph of `to_graph`, or on link coefficients as ours are."""

import inspect
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import torch
from torch import Tensor, nn

from isacnet.goals.goal import MAX_MIN, Goal
from isacnet.goals.terms import Terms
from isacnet.kernels.constants import LOWEST_LOG_SHARE
from isacnet.models.kinds import kind_of
from isacnet.physics.coefficients import LinkCoefficients, link_coefficients
from isacnet.scenario.build import simulate
from isacnet.support.errors import InputError, located
from isacnet.support.user_code import imported

_HIGHEST_LOG_SHARE = 10.0


def _parameters(model: nn.Module) -> list[inspect.Parameter]:
    return list(inspect.signature(model.forward).parameters.values())


def _takes_coefficients(model: nn.Module) -> bool:
    """`forward(coefficients, goal)` as against `forward(graph)`."""
    return kind_of(model).is_ours or [parameter.name for parameter in _parameters(model)[1:2]] == ["goal"]


def takes_network(model: nn.Module) -> bool:
    """`forward(network, sir_floor_db)`, which makes a module an ordinary policy."""
    parameters = _parameters(model)
    if _takes_coefficients(model) or not parameters:
        return False
    return parameters[0].name != "graph" and (len(parameters) > 1 or parameters[0].kind is parameters[0].VAR_POSITIONAL)


def _from_coefficients(model: nn.Module, c: LinkCoefficients, goal: Goal, **options: Any) -> Tensor:
    power_w = model(c, goal, **options)
    if not isinstance(power_w, Tensor) or power_w.shape != c.ap.shape:
        raise InputError(f"{type(model).__name__}.forward must return link powers of shape {list(c.ap.shape)}")
    return (power_w.to(c.budget_w) / c.budget_w.clamp_min(1e-30)).clamp_min(1e-30).log()


def _from_graph(model: nn.Module, c: LinkCoefficients, terms: Terms) -> Tensor:
    # PyG takes seconds to import.
    from isacnet.models.hetero import hetero_graph, links_in_order

    answer: Any = model(hetero_graph(c, terms))
    places = links_in_order(c)
    wanted = [len(at[0]) for at in places]
    if not isinstance(answer, tuple | list) or [getattr(part, "numel", int)() for part in answer] != wanted:
        raise InputError(
            f"{type(model).__name__}.forward must return two tensors: the log share of the budget for each of the "
            f"{wanted[0]} edges 'serves', and for each of the {wanted[1]} edges 'lights'"
        )
    log_share = torch.full_like(c.signal, LOWEST_LOG_SHARE)
    for at, values in zip(places, answer, strict=True):
        log_share = log_share.index_put(at, values.flatten().to(log_share))
    return log_share


def proposal(model: nn.Module, c: LinkCoefficients, goal: Goal, terms: Terms, **options: Any) -> Tensor:
    """The model's log shares, with each AP that is over its budget scaled down."""
    if _takes_coefficients(model):
        log_share = _from_coefficients(model, c, goal, **options)
    else:
        log_share = _from_graph(model, c, terms)
    log_share = log_share.clamp(LOWEST_LOG_SHARE, _HIGHEST_LOG_SHARE)
    return log_share - c.budgets.busiest_load(log_share.exp() * (c.budget_w > 0)).clamp_min(1).log()


@contextmanager
def evaluating(model: nn.Module) -> Iterator[None]:
    """Run a module without dropout and gradients, and leave it as it was, fit for further training."""
    modes = {module: module.training for module in model.modules()}
    try:
        with torch.inference_mode(False), torch.no_grad():
            model.eval()
            yield
    finally:
        for module, training in modes.items():
            module.training = training


def try_out(model: nn.Module, goal: Goal = MAX_MIN) -> None:
    """Run a module on one network. That gives PyG's lazy layers their sizes, and shows up mistakes at once."""
    device = next((weight.device for weight in model.parameters()), "cpu")
    c = link_coefficients(simulate(split="validation"), torch.float32, device)
    try:
        with evaluating(model):
            proposal(model, c, goal, goal.terms(c))
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"fails on a network of the paper ({type(error).__name__}: {error})") from error
    if not any(True for _ in model.parameters()):
        raise InputError("has no parameters to train")
    for name, weight in model.named_parameters():
        if nn.parameter.is_lazy(weight):
            layer = name.rpartition(".")[0]
            raise InputError(f"the lazy layer '{layer}' is never used, and so has no size; use it, or remove it")


def check_weights(model: nn.Module, goal: Goal) -> None:
    """Give any lazy layers their sizes, and refuse weights that are not finite."""
    with located(type(model).__name__):
        if any(map(nn.parameter.is_lazy, model.parameters())):
            try_out(model, goal)
        if not all(weight.isfinite().all() for weight in model.parameters()):
            raise InputError("some of its weights are not finite")


def built(reference: str, goal: Goal = MAX_MIN) -> nn.Module:
    """A new instance of the user's FILE.py:NAME."""
    make = imported(reference)
    with located(reference):
        try:
            model = make()
        except Exception as error:
            raise InputError(f"fails on a network of the paper ({type(error).__name__}: {error})") from None
        if not isinstance(model, nn.Module):
            raise InputError(f"gives a {type(model).__name__}, not a torch module")
        try_out(model, goal)
    return model
