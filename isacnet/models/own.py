"""A user's module on the graph of `to_graph`, in the place of our rounds."""

from typing import Any

import torch
from torch import Tensor, nn

from isacnet.goals.goal import Goal
from isacnet.goals.utility import Terms
from isacnet.models.hetero import hetero_graph, links_in_order
from isacnet.models.state import Reading, reading_at
from isacnet.physics.coefficients import LinkCoefficients, link_coefficients
from isacnet.scenario.build import simulate
from isacnet.support.errors import InputError, located
from isacnet.support.user_code import imported

_LOG_SHARE_RANGE = -23.0, 10.0


def proposal(model: nn.Module, c: LinkCoefficients, goal: Terms) -> tuple[Tensor, Reading]:
    """The model's log shares, with each AP that is over its budget scaled down, and what they achieve."""
    answer: Any = model(hetero_graph(c, goal))
    places = links_in_order(c)
    wanted = [len(at[0]) for at in places]
    if not isinstance(answer, tuple | list) or [getattr(part, "numel", int)() for part in answer] != wanted:
        raise InputError(
            f"{type(model).__name__}.forward must return two tensors: the log share of the budget for each of the "
            f"{wanted[0]} edges 'serves', and for each of the {wanted[1]} edges 'lights'"
        )
    log_share = torch.full_like(c.signal, _LOG_SHARE_RANGE[0])
    for at, values in zip(places, answer, strict=True):
        log_share = log_share.index_put(at, values.flatten().to(log_share).clamp(*_LOG_SHARE_RANGE))
    log_share = log_share - c.ap_total(log_share.exp() * (c.budget_w > 0)).clamp_min(1).log()
    return log_share, reading_at(c, goal, (log_share / 2).exp() * c.budget_w.sqrt())


def built(reference: str) -> nn.Module:
    """A new instance. One pass over a network gives PyG's lazy layers their sizes, and shows up mistakes at once."""
    make, c = imported(reference), link_coefficients(simulate(split="validation"), torch.float32)
    with located(reference):
        try:
            if not isinstance(model := make(), nn.Module):
                raise InputError(f"gives a {type(model).__name__}, not a torch module")
            with torch.no_grad():
                proposal(model.eval(), c, Goal().terms(c))
        except InputError:
            raise
        except Exception as error:
            raise InputError(f"fails on a network of the paper ({type(error).__name__}: {error})") from None
        if not any(True for _ in model.parameters()):
            raise InputError("has no parameters to train")
    return model
