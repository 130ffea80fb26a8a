"""A goal of one's own: proportional fairness, with a price on every watt.

isacnet allocate --goal examples/own_goal.py:thrifty
"""

from torch import Tensor

import isacnet


def thrifty(outcome: isacnet.Outcome) -> Tensor:
    """One number for each network, on a log scale: a watt is worth 5% of every UE's rate."""
    return outcome.rate_bps.log().mean(-1) - 0.05 * outcome.sent_w.sum(-1)


def main(drops: int = 8) -> isacnet.Comparison:
    goal = isacnet.Goal(thrifty, sir_floor_db=-8.0)
    result = isacnet.compare(policies=["gnn", "fpc", "optimal"], goal=goal, drops=drops, trials=0)
    for name, figures in result.summary["policies"].items():
        print(f"{name}: {figures['share_of_optimum']['mean']:.1%} of the optimum, with {figures['mean_power_w']:.1f} W")
    return result


if __name__ == "__main__":
    main()
