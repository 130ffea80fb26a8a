"""A city as overlapping small networks, at a constant cost for each node."""
