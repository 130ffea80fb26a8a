"""Signal-level simulation and the GLRT detectors."""
