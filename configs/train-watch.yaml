# The last stage of `bundled-local`: the rounds of `watch`. Those of `service` stay as they are.
extends: watch
format_version: 6
model:
  width: 32
  ue_neighbours: 64
training:
  init: bundled-local
  seed: 2
  steps: 5000
  learning_rate: 4.0e-3
  weight_decay: 0
  pool_batches: 1200
  validate_every: 500
  save_every: 100
  goals:
    - {name: watch, weight: 5}
    - {name: watch, weight: 1, wanted_rate_bps: [2.0e+6, 1.0e+8], sensing_weight: [3, 30]}
  mix:
    - weight: 6
      batch_size: 6
    - weight: 2
      batch_size: 5
      vary:
        gain_error_db: {choice: [0, 2, 4, 6]}
        num_ues: {choice: [8, 16, 24]}
        num_targets: {choice: [1, 2, 4, 6]}
        num_antennas: {choice: [2, 4, 4]}
        aps_per_km2: {choice: [16, 32, 32, 80]}
    - weight: 1
      batch_size: 6
      scenario: {precoder: mr}
      vary:
        gain_error_db: {choice: [0, 0, 4]}
        pilot_power_w: {choice: [0.2, 1.0e-2, 1.0e-4]}
    - weight: 0.4
      batch_size: 2
      scenario: {num_aps: 48, num_ues: 48, num_targets: 12}
  validation:
    - batch_size: 32
