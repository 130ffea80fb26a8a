# Takes the model for max-min further, on the config `urban` alone.
extends: urban
goal: max-min

training:
  init: bundled
  steps: 7000
  learning_rate: 1.5e-3
  rounds: [6, 12]
  head_start_rounds: 24
  sharpness: [400, 2500]
  pool_batches: 600
  validate_every: 1000
  keep: last
  goals:
    - {name: max-min, weight: 8}
    - {name: max-min, weight: 0.5, floor: false}
    - {name: balanced, weight: 1}
    - {name: balanced, weight: 0.5, fairness: [0, 1], sensing_weight: [0, 0.6]}
    - {name: balanced, weight: 0.5, floor: true}
    - {name: proportional-fair, weight: 2}
    - {name: proportional-fair, weight: 0.5, floor: true}
    - {name: sum-rate, weight: 2}
    - {name: sum-rate, weight: 0.5, floor: true}
  mix:
    - weight: 4
      sir_floor_db: [-8, 0]
    - weight: 3
      batch_size: 24
      sir_floor_db: [-10, 2]
      vary:
        num_aps: {choice: [12, 16, 24]}
        num_ues: {choice: [8, 16, 32]}
        num_targets: {choice: [2, 4, 4, 6]}
        num_antennas: {choice: [2, 4, 4, 8]}
        aps_per_km2: {log_uniform: [15, 200]}
        ap_layout: {choice: [uniform, streets]}
    - weight: 1.5
      batch_size: 8
      sir_floor_db: [-12, -4]
      scenario: {num_aps: 64, num_ues: 64, num_targets: 16}
      vary:
        ap_layout: {choice: [uniform, streets]}
  validation:
    - batch_size: 48
      sir_floor_db: [-5, -5]
