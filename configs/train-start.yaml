# The first stage of `bundled-max-min`: max-min alone, from nothing. docs/training.md lists the stages.
extends: paper
format_version: 2
model:
  ue_neighbours: 24
training:
  steps: 20000
  learning_rate: 0.004
  mix:
    - weight: 2.0
      sir_floor_db: [-8.0, 3.0]
    - weight: 4.0
      batch_size: 24
      vary:
        phase: {choice: [tracking, tracking, tracking, tracking, detection]}
        num_aps: {choice: [10, 16, 16, 16, 24]}
        num_ues: {choice: [4, 8, 16, 16, 24, 32]}
        num_targets: {choice: [0, 2, 3, 4, 4, 6, 8, 8]}
        num_regions: {choice: [4, 9, 9]}
        num_antennas: {choice: [1, 2, 4, 4, 8]}
        pilot_length: {choice: [4, 8, 8, 16]}
        aps_per_ue: {choice: [2, 4, 4, 4, 4, 6]}
        transmitters_per_target: {choice: [2, 4, 4, 4]}
        receivers_per_target: {choice: [1, 1, 1, 1, 1, 1, 1, 2]}
        pilot_power_w: {log_uniform: [5.0e-05, 0.2]}
        aps_per_km2: {log_uniform: [15.0, 150.0]}
        ap_layout: {choice: [uniform, uniform, streets]}
        ue_cluster_radius_m: {choice: [none, none, none, 40, 100]}
        ap_power_spread_db: {choice: [0, 0, 0, 10]}
        angular_spread_deg: {log_uniform: [5.0, 60.0]}
        nlos_shadowing_db: {uniform: [3.0, 8.0]}
        ue_line_of_sight: {choice: [false, false, false, true]}
      sir_floor_db: [-10.0, 4.0]
    - weight: 1.5
      batch_size: 24
      vary:
        phase: {choice: [tracking, tracking, detection]}
        num_targets: {choice: [6, 8, 8]}
        pilot_power_w: {choice: [0.0001, 0.0001, 0.0001, 0.01]}
      sir_floor_db: [-7.0, -2.0]
    - weight: 1.5
      batch_size: 12
      scenario: {ap_layout: streets}
      vary:
        num_aps: {choice: [16, 32, 48]}
        num_ues: {choice: [16, 32, 48]}
        num_targets: {choice: [4, 4, 8]}
        aps_per_km2: {log_uniform: [30.0, 300.0]}
        ue_cluster_radius_m: {log_uniform: [25.0, 150.0]}
        pilot_power_w: {choice: [0.0001, 0.0001, 0.01, 0.1]}
      sir_floor_db: [-10.0, 0.0]
    - weight: 1.5
      batch_size: 8
      scenario: {num_aps: 64, num_ues: 64, num_targets: 16}
      vary:
        pilot_power_w: {choice: [0.0001, 0.0001, 0.0001, 0.01]}
      sir_floor_db: [-9.0, -2.0]
    - weight: 0.5
      batch_size: 8
      scenario: {num_aps: 64, num_ues: 64, num_targets: 16}
      vary:
        pilot_power_w: {choice: [0.0001, 0.0001, 0.0001, 0.01]}
      sir_floor_db: [-12.0, -4.0]
      neighbour_share: 0.4
    - batch_size: 4
      scenario: {num_aps: 144, num_ues: 144, num_targets: 36}
      vary:
        pilot_power_w: {choice: [0.0001, 0.0001, 0.0001, 0.01]}
      sir_floor_db: [-12.0, -5.0]
      neighbour_share: 0.7
  pool_batches: 2000
  validation:
    - batch_size: 128
    - batch_size: 64
      vary:
        pilot_power_w: {log_uniform: [0.0001, 0.1]}
      sir_floor_db: [-2.0, 3.0]
    - batch_size: 16
      scenario: {num_aps: 64, num_ues: 64, num_targets: 16}
    - batch_size: 4
      scenario: {num_aps: 256, num_ues: 256, num_targets: 64}
      sir_floor_db: [-10.0, -10.0]
  validate_every: 1000
  keep: last
  save_every: 250
