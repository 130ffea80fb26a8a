"""What isacnet stores and opens again: networks, label sets and the steps of a run."""
