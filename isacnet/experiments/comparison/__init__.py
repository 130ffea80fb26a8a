"""Policies side by side, on the same networks and the same random numbers."""

from isacnet.experiments.comparison.result import Comparison, compare

__all__ = ["Comparison", "compare"]
