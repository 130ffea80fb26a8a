format_version: 5
goal: {name: energy-efficiency, fixed_power_w: 0.5}
scenario: {num_aps: 5, num_ues: 3, num_targets: 2, num_antennas: 2, gain_error_db: 3}
model: {width: 6}
training:
  steps: 20
  closed_loop_share: 0.5
  mix: [{batch_size: 4}]
  validation: [{batch_size: 4}]
