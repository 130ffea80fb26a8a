# For real places: `operator`, with powers that are chosen for the drones' detection, and all listeners joined.
extends: operator
format_version: 6

goal:
  name: watch
  wanted_rate_bps: 50.0e+6

detection:
  detector: lrt
