# A stage of `bundled-local`: service under every radio, on any gains. docs/training.md lists the stages.
extends: paper
format_version: 5
goal: service
model:
  width: 32
  ue_neighbours: 64
training:
  init: bundled-local
  seed: 1
  steps: 50000
  learning_rate: 4.0e-3
  pool_batches: 4000
  validate_every: 5000
  keep: last
  save_every: 2500
  goals:
    - {name: service, weight: 4}
    - {name: service, weight: 1.5, wanted_rate_bps: [5.0e+7, 5.0e+7]}
    - {name: service, weight: 1, sensing_weight: [0, 1.5]}
    - {name: service, weight: 1.5, wanted_rate_bps: [2.0e+5, 1.0e+8]}
    - {name: service, weight: 1.5, wanted_rate_bps: [2.0e+5, 1.0e+8], priority: [0.05, 20]}
  # Exact gains have batches of their own, where the gradients of large errors cannot drown theirs.
  mix:
    - weight: 2.5
      batch_size: 32
    - weight: 1.5
      batch_size: 32
      vary: {gain_error_db: {uniform: [0, 2]}}
    - weight: 2
      batch_size: 40
      vary: {gain_error_db: &errors {uniform: [0, 8]}}
    # Small networks of every kind.
    - weight: 4
      batch_size: 24
      vary: &any
        phase: {choice: [tracking, tracking, tracking, tracking, detection]}
        num_aps: {choice: [10, 16, 16, 24]}
        num_ues: {choice: [2, 4, 8, 16, 16, 24, 32]}
        num_targets: {choice: [0, 1, 2, 4, 4, 6, 8]}
        num_antennas: {choice: [1, 2, 4, 4, 8, 16]}
        pilot_length: {choice: [4, 8, 8, 16]}
        aps_per_ue: {choice: [1, 2, 4, 4, 4, 4, 6]}
        pilot_power_w: {log_uniform: [5.0e-5, 0.2]}
        noise_figure_db: {choice: [0, 0, 7, 15]}
        aps_per_km2: {log_uniform: [4, 300]}
        ap_layout: {choice: [uniform, uniform, streets]}
        ue_cluster_radius_m: {choice: [none, none, none, 40, 100]}
        ap_power_spread_db: {choice: [0, 0, 0, 10]}
        angular_spread_deg: {log_uniform: [5, 60]}
        ue_line_of_sight: {choice: [false, false, true]}
    - weight: 1
      batch_size: 24
      scenario: {gain_error_db: 4}
      vary: *any
    # The radios of the configs `urban` and `operator`.
    - weight: 1
      batch_size: 24
      scenario: &urban
        {carrier_hz: 3.5e+9, bandwidth_hz: 1.0e+8, noise_figure_db: 9, pilot_power_w: 0.2, pilot_length: 10,
         coherence_samples: 200, ue_line_of_sight: true}
      vary:
        gain_error_db: &some_errors {choice: [0, 0, 0, 2, 4, 6]}
        aps_per_km2: {log_uniform: [20, 200]}
    - weight: 4
      batch_size: 16
      scenario: &operator
        {carrier_hz: 3.5e+9, bandwidth_hz: 1.0e+8, noise_figure_db: 9, pilot_power_w: 0.2, pilot_length: 10,
         coherence_samples: 200, ue_line_of_sight: true, precoder: local-mmse, downlink_share: 0.75, reach_m: 200,
         target_path_loss: urban}
      vary:
        num_ues: {choice: [8, 16, 16, 16, 24]}
        num_antennas: {choice: [2, 4, 4, 4, 4, 8]}
        aps_per_km2: {choice: [32, 32, 32, 16, 80, 200]}
    - weight: 0.7
      batch_size: 16
      scenario: *operator
      vary: {gain_error_db: *errors}
    - weight: 0.7
      batch_size: 16
      scenario: {precoder: local-mmse}
      vary:
        pilot_power_w: {choice: [1.0e-4, 1.0e-2, 0.1]}
    # Networks in which a UE's price does not reach every AP.
    - weight: 0.6
      batch_size: 3
      scenario: {num_aps: 144, num_ues: 144, num_targets: 36}
      vary:
        gain_error_db: *some_errors
        pilot_power_w: {choice: [1.0e-4, 1.0e-4, 1.0e-2, 0.1]}
  validation:
    - batch_size: 96
    - batch_size: 96
      scenario: {gain_error_db: 4}
    - batch_size: 48
      scenario: *operator
