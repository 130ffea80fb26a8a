"""Policies side by side, on the same networks and the same random numbers."""
