"""From positions to a network."""
