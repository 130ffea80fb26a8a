# Takes the model for the four means further, on random utilities.
extends: paper
format_version: 5

model:
  ue_neighbours: 48

training:
  init: bundled-mean
  steps: 2000
  learning_rate: 3.0e-3
  rounds: [7, 13]
  head_start_rounds: 24
  sharpness: [150, 1000]
  pool_batches: 350
  validate_every: 500
  keep: last
  save_every: 250
  goals:
    - {name: any-utility, weight: 5}
    - {name: any-utility, weight: 3, floor: true}
    - {name: energy-efficiency, weight: 1.2}
    - {name: energy-efficiency, weight: 0.5, floor: true}
  mix:
    - weight: 3
      batch_size: 24
      sir_floor_db: [-8, 0]
    # Small networks of every kind.
    - weight: 5
      batch_size: 20
      sir_floor_db: [-10, 2]
      vary:
        num_aps: {choice: [10, 16, 16, 24]}
        num_ues: {choice: [4, 8, 16, 16, 24]}
        num_targets: {choice: [0, 2, 4, 4, 6]}
        num_antennas: {choice: [1, 2, 4, 4, 8]}
        pilot_length: {choice: [4, 8, 8, 16]}
        aps_per_ue: {choice: [2, 4, 4, 4, 6, 10]}
        pilot_power_w: {log_uniform: [5.0e-5, 0.2]}
        noise_figure_db: {choice: [0, 0, 9, 16]}
        aps_per_km2: {log_uniform: [15, 200]}
        ap_layout: {choice: [uniform, uniform, streets]}
        ue_cluster_radius_m: {choice: [none, none, none, 40, 100]}
        ap_power_spread_db: {choice: [0, 0, 0, 10]}
        ue_line_of_sight: {choice: [false, false, true]}
    # Every AP serves every UE.
    - weight: 0.7
      batch_size: 6
      sir_floor_db: [-10, 0]
      scenario: {num_aps: 40, num_ues: 12, aps_per_ue: none, pilot_length: 12, pilot_power_w: 0.1}
      vary:
        num_antennas: {choice: [1, 1, 4]}
        num_targets: {choice: [0, 0, 2]}
        noise_figure_db: {choice: [0, 9]}
        aps_per_km2: {log_uniform: [30, 400]}
    - weight: 1
      batch_size: 6
      sir_floor_db: [-10, -3]
      scenario: {num_aps: 64, num_ues: 64, num_targets: 16}
      vary:
        pilot_power_w: {choice: [1.0e-4, 1.0e-4, 1.0e-2]}
  validation:
    - batch_size: 48
      sir_floor_db: [-5, -5]
