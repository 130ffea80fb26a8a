"""Comparisons, labelling, the paper's figures and benchmarks."""
