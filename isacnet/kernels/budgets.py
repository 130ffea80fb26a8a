"""The twin of `physics.budgets`: which APs a link draws on. A link is given by its row in the gains."""

from isacnet.kernels.coefficients import Coefficients
from isacnet.kernels.compiling import Array, inlined


@inlined
def add_to_aps(c: Coefficients, row: int, power_w: float, sent_w: Array) -> None:
    """Add to `sent_w` [M] what each AP spends on this power of a link."""
    if not len(c.split):
        sent_w[c.ap.flat[row]] += power_w
    else:
        for ap in range(len(sent_w)):
            sent_w[ap] += power_w * c.split[row, ap]


@inlined
def link_power(c: Coefficients, row: int, sent_w: Array) -> float:
    """A link's power, from what each AP spends on its node, [M]."""
    if not len(c.split):
        return sent_w[c.ap.flat[row]]
    total = 0.0
    for ap in range(len(sent_w)):
        total += sent_w[ap] * (c.split[row, ap] > 0)
    return total


@inlined
def mean_of_aps(c: Coefficients, row: int, values: Array) -> float:
    """Of `values` [M] over a link's APs, weighted by its split."""
    if not len(c.split):
        return values[c.ap.flat[row]]
    total = 0.0
    for ap in range(len(values)):
        total += values[ap] * c.split[row, ap]
    return total


@inlined
def most_of_aps(c: Coefficients, row: int, values: Array) -> float:
    """The largest of `values` [M] over a link's APs."""
    most = values[c.ap.flat[row]]
    for ap in range(len(values) if len(c.split) else 0):
        if c.split[row, ap] > 0:
            most = max(most, values[ap])
    return most
