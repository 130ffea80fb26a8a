format_version: 2
goal: {name: balanced, sensing_weight: 0.2}
scenario: {num_aps: 5, num_ues: 3, num_targets: 2, num_antennas: 2, precoder: local-mmse, nlos_slope_db: 35}
model: {width: 6}
training:
  steps: 20
  mix: [{batch_size: 4}]
  validation: [{batch_size: 4}]
