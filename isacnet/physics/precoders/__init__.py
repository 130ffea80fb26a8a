"""Each precoder in a file of its own, with all that the statistics and the detectors ask of it."""
