"""Quality, speed and memory, as `isacnet bench` measures them."""
