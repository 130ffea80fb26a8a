"""A goal as tensors, for a batch of networks. Each form has a `utility` and its `slopes`."""

from torch import Tensor

from isacnet.goals.any_utility import FunctionTerms
from isacnet.goals.mean import MeanTerms
from isacnet.goals.service import ServiceTerms

Terms = MeanTerms | ServiceTerms | FunctionTerms


def shortfall(terms: Terms, log_sir: Tensor) -> Tensor:
    """log(floor/SIR), [B, 1, L]; far below zero without a floor."""
    return terms.floored * (terms.log_floor - log_sir) - 10 * (1 - terms.floored)
