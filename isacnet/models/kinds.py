"""The only place that asks what class a model is of."""

from functools import lru_cache
from typing import Any, NamedTuple

import torch
from torch import nn
from torch.nn.modules import module as every_module

from isacnet.config import Model
from isacnet.models.base import RoundsModel
from isacnet.models.local_gnn import LocalGNN
from isacnet.models.power_gnn import PowerGNN


class Kind(NamedTuple):
    """How a model answers."""

    name: str
    stock: type[RoundsModel] | None
    """Our class for such models, or None for a user's."""
    format_version: int
    """The first version of a checkpoint that holds all weights of such a model."""

    @property
    def is_ours(self) -> bool:
        """It has our settings, tables and rounds."""
        return self.stock is not None


ROUNDS = Kind("rounds", PowerGNN, 5)
"""Rounds with one set of weights, which run until they settle and can hear reports."""
LOCAL = Kind("local rounds", LocalGNN, 6)
"""A fixed number of rounds in which a node hears only its neighbours."""
OWN = Kind("one pass", None, 2)

# Where a user's module keeps what it has been trained on.
EXPERIENCE = "_isacnet_experience"


def kind_of(model: nn.Module) -> Kind:
    """A subclass of one of our models is of its kind."""
    return next((kind for kind in (ROUNDS, LOCAL) if kind.stock and isinstance(model, kind.stock)), OWN)


def _described(value: Any) -> Any:
    return value.tolist() if isinstance(value, torch.Tensor) else value


def _build_of(model: nn.Module) -> list[Any]:
    """All of a model that decides its answers, but for the values of its weights."""
    return [
        (
            name,
            type(part),
            len(part._forward_hooks) + len(part._forward_pre_hooks),
            {key: value for key, value in vars(part).items() if key[0] != "_" and key != "training"},
            sorted(key for key in vars(part) if key[0] == "_" and key != EXPERIENCE),
            [(key, weight is not None and weight.shape) for key, weight in part._parameters.items()],
            [_described(part._buffers[key]) for key in sorted(part._non_persistent_buffers_set)],
        )
        for name, part in model.named_modules(remove_duplicate=False)
    ]


@lru_cache(maxsize=8)
def _stock_build(kind: Kind, settings: Model) -> list[Any]:
    assert kind.stock
    with torch.random.fork_rng(devices=[]):
        return _build_of(kind.stock(settings))


def is_unaltered(model: Any) -> bool:
    """Whether it is one of our models as we build it, with any weights: no subclass, hook, or changed part."""
    kind: Any = kind_of(model)
    if type(model) is not kind.stock or every_module._global_forward_hooks or every_module._global_forward_pre_hooks:
        return False
    try:
        return _build_of(model) == _stock_build(kind, model.settings)
    except RuntimeError:
        # An attribute was replaced by a tensor, which has no single truth value.
        return False


def has_stock_loop(model: Any) -> bool:
    """Whether its `forward` is nothing but our loop over its `round`, so that a search may run that loop itself."""
    names = "forward", "log_shares", "step"
    is_ours = all(getattr(getattr(model, name), "__func__", None) is getattr(PowerGNN, name) for name in names)
    return is_ours and not (model._forward_hooks or model._forward_pre_hooks)
