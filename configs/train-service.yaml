# The first stage of `bundled-local`: service, from nothing. docs/training.md lists the stages.
extends: paper
goal: service

model:
  width: 32
  ue_neighbours: 64

training:
  steps: 20000
  learning_rate: 8.0e-3
  pool_batches: 1000
  validate_every: 2000
  keep: last
  save_every: 1000
  goals:
    - {name: service, weight: 3}
    - {name: service, weight: 1, sensing_weight: [0, 1.5]}
    - {name: service, weight: 1.5, wanted_rate_bps: [2.0e+5, 4.0e+7]}
    - {name: service, weight: 2, wanted_rate_bps: [2.0e+5, 4.0e+7], priority: [0.05, 20]}
  mix:
    - weight: 2
    # Small networks of every kind.
    - weight: 5
      batch_size: 24
      vary:
        phase: {choice: [tracking, tracking, tracking, tracking, detection]}
        num_aps: {choice: [10, 16, 16, 16, 24]}
        num_ues: {choice: [2, 4, 8, 16, 16, 24, 32, 48]}
        num_targets: {choice: [0, 1, 2, 4, 4, 6, 8]}
        num_regions: {choice: [4, 9]}
        num_antennas: {choice: [1, 2, 4, 4, 8, 16]}
        pilot_length: {choice: [4, 8, 8, 16]}
        aps_per_ue: {choice: [1, 2, 4, 4, 4, 4, 6]}
        transmitters_per_target: {choice: [2, 4, 4, 4]}
        receivers_per_target: {choice: [1, 1, 1, 1, 1, 2]}
        pilot_power_w: {log_uniform: [5.0e-5, 0.2]}
        noise_figure_db: {choice: [0, 0, 7, 15]}
        aps_per_km2: {log_uniform: [4, 300]}
        ap_layout: {choice: [uniform, uniform, streets]}
        ue_cluster_radius_m: {choice: [none, none, none, 40, 100]}
        ap_power_spread_db: {choice: [0, 0, 0, 10]}
        angular_spread_deg: {log_uniform: [5, 60]}
        nlos_shadowing_db: {uniform: [3, 8]}
        ue_line_of_sight: {choice: [false, false, true]}
    # Local MMSE precoding.
    - weight: 0.7
      batch_size: 16
      scenario: {precoder: local-mmse}
      vary:
        num_antennas: {choice: [2, 4, 4, 8]}
        pilot_power_w: {choice: [1.0e-4, 1.0e-2, 0.1, 0.1]}
    # Streets, with the UEs near the APs.
    - weight: 1.5
      batch_size: 12
      scenario: {ap_layout: streets}
      vary:
        num_aps: {choice: [16, 32, 48]}
        num_ues: {choice: [16, 32, 48]}
        num_targets: {choice: [4, 4, 8]}
        aps_per_km2: {log_uniform: [30, 300]}
        ue_cluster_radius_m: {log_uniform: [25, 150]}
        pilot_power_w: {choice: [1.0e-4, 1.0e-4, 1.0e-2, 0.1]}
        ue_line_of_sight: {choice: [false, false, true]}
    # Networks in which a UE's price does not reach every AP.
    - weight: 0.7
      batch_size: 3
      scenario: {num_aps: 144, num_ues: 144, num_targets: 36}
      vary:
        pilot_power_w: {choice: [1.0e-4, 1.0e-4, 1.0e-2, 0.1]}
  validation:
    - batch_size: 96
    - batch_size: 48
      vary: {pilot_power_w: {log_uniform: [1.0e-4, 0.1]}}
    - batch_size: 2
      scenario: {num_aps: 144, num_ues: 144, num_targets: 36}
