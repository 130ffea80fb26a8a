"""Training of the GNN on Lightning."""
