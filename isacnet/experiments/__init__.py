"""The figures of the paper, and the trade-off between the goals."""
