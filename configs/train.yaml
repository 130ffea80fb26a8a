# The last stage of `bundled-max-min`: the four means. docs/training.md lists the stages.
extends: paper

model:
  ue_neighbours: 48

training:
  init: bundled-max-min
  seed: 0
  steps: 13000
  learning_rate: 2.0e-3
  rounds: [6, 12]
  head_start_rounds: 24
  sharpness: [150, 2500]
  pool_batches: 1400
  validate_every: 1000
  keep: last                      # a few drops near their ceiling make the score too noisy to choose by
  save_every: 250
  goals:
    - {name: max-min, weight: 17}
    - {name: max-min, weight: 0.5, floor: false}
    - {name: max-min, weight: 0.3, sensing_weight: [0, 0.4], floor: false}
    - {name: balanced, weight: 1.5}
    - {name: balanced, weight: 1, fairness: [0, 1], sensing_weight: [0, 0.6]}
    - {name: balanced, weight: 1.5, floor: true}
    - {name: balanced, weight: 0.4, fairness: [0, 1], sensing_weight: [0, 0]}
    - {name: proportional-fair, weight: 0.5}
    - {name: proportional-fair, weight: 0.8, floor: true}
    - {name: proportional-fair, weight: 0.3, sensing_weight: [0, 0.6]}
    - {name: sum-rate, weight: 1.2}
    - {name: sum-rate, weight: 0.8, floor: true}
    - {name: sum-rate, weight: 0.3, sensing_weight: [0, 0.4]}
  mix:
    # The paper's scenario, at any floor.
    - weight: 3
      sir_floor_db: [-8, 2]
    # Small networks of every kind.
    - weight: 4
      batch_size: 24
      sir_floor_db: [-10, 4]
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
        pilot_power_w: {log_uniform: [5.0e-5, 0.2]}
        aps_per_km2: {log_uniform: [15, 150]}
        ap_layout: {choice: [uniform, uniform, streets]}
        ue_cluster_radius_m: {choice: [none, none, none, 40, 100]}
        ap_power_spread_db: {choice: [0, 0, 0, 10]}
        angular_spread_deg: {log_uniform: [5, 60]}
        nlos_shadowing_db: {uniform: [3, 8]}
        ue_line_of_sight: {choice: [false, false, false, true]}
    # Many targets for few APs, where the floor is often near the ceiling.
    - weight: 1.5
      batch_size: 24
      sir_floor_db: [-7, -2]
      vary:
        phase: {choice: [tracking, tracking, detection]}
        num_targets: {choice: [6, 8, 8]}
        pilot_power_w: {choice: [1.0e-4, 1.0e-4, 1.0e-4, 1.0e-2]}
    # Floors just under the ceiling.
    - weight: 1
      sir_floor_db: [100, 100]
      vary:
        num_ues: {choice: [4, 16, 16, 16]}
    # Local MMSE precoding.
    - weight: 1
      batch_size: 24
      sir_floor_db: [-9, 0]
      scenario: {precoder: local-mmse}
      vary:
        num_antennas: {choice: [2, 4, 4, 8]}
        pilot_power_w: {choice: [1.0e-4, 1.0e-2, 0.1, 0.1]}
    # Streets, with the UEs near the APs.
    - weight: 1.5
      batch_size: 12
      sir_floor_db: [-10, 0]
      scenario: {ap_layout: streets}
      vary:
        num_aps: {choice: [16, 32, 48]}
        num_ues: {choice: [16, 32, 48]}
        num_targets: {choice: [4, 4, 8]}
        aps_per_km2: {log_uniform: [30, 300]}
        ue_cluster_radius_m: {log_uniform: [25, 150]}
        pilot_power_w: {choice: [1.0e-4, 1.0e-4, 1.0e-2, 0.1]}
    # Larger networks. Those with fewer neighbours stand in for the still larger.
    - weight: 1.5
      batch_size: 8
      sir_floor_db: [-9, -2]
      scenario: {num_aps: 64, num_ues: 64, num_targets: 16}
      vary: &pilots
        pilot_power_w: {choice: [1.0e-4, 1.0e-4, 1.0e-4, 1.0e-2]}
    - weight: 1
      batch_size: 8
      sir_floor_db: [-12, -4]
      neighbour_share: 0.3
      scenario: {num_aps: 64, num_ues: 64, num_targets: 16}
      vary: *pilots
    - weight: 1
      batch_size: 4
      sir_floor_db: [-12, -5]
      neighbour_share: 0.6
      scenario: {num_aps: 144, num_ues: 144, num_targets: 36}
      vary: *pilots
  validation:
    - batch_size: 48
    - batch_size: 24
      sir_floor_db: [-2, 3]
      vary: {pilot_power_w: {log_uniform: [1.0e-4, 0.1]}}
    - batch_size: 4
      scenario: {num_aps: 64, num_ues: 64, num_targets: 16}
