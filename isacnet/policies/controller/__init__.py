"""Power control in a closed loop, for a network that is running."""
