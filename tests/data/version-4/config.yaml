format_version: 4
goal: service
scenario:
  {num_aps: 5, num_ues: 3, num_targets: 2, num_antennas: 2, wrap_around: true, target_line_of_sight: urban,
   reach_m: 150, silent_masts: true}
detection: {rcs_dbsm: small-drone, dwell_s: 5.0e-3}
model: {width: 6}
training:
  steps: 20
  mix: [{batch_size: 4}]
  validation: [{batch_size: 4}]
