format_version: 6
goal: {name: watch, wanted_rate_bps: 2.0e+6}
scenario: {num_aps: 5, num_ues: 3, num_targets: 2, num_antennas: 2}
detection: {detector: lrt, rcs_dbsm: -5, expected_rcs_dbsm: 0, trials: 20}
model: {width: 6}
training:
  steps: 20
  mix: [{batch_size: 4}]
  validation: [{batch_size: 4}]
