"""What the powers are for: the utilities with their slopes, and the one place that resolves a goal."""
