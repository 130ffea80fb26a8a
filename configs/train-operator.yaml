# Takes the local model further, under local MMSE precoding alone.
extends: operator

model:
  width: 32
  ue_neighbours: 64

training:
  init: bundled-service
  steps: 9000
  learning_rate: 3.0e-3
  pool_batches: 500
  validate_every: 1000
  keep: last
  save_every: 1000
  goals:
    - {name: service, weight: 4, wanted_rate_bps: [5.0e+7, 5.0e+7]}
    - {name: service, weight: 2}
    - {name: service, weight: 1, sensing_weight: [0, 1.5], wanted_rate_bps: [1.0e+6, 2.0e+8]}
    - {name: service, weight: 1.5, wanted_rate_bps: [1.0e+6, 2.0e+8], priority: [0.05, 20]}
  mix:
    - weight: 4
      batch_size: 16
    - weight: 4
      batch_size: 12
      vary:
        num_aps: {choice: [10, 16, 24]}
        num_ues: {choice: [4, 8, 16, 24, 32]}
        num_targets: {choice: [0, 2, 4, 4, 6]}
        num_antennas: {choice: [2, 4, 4, 4, 8]}
        aps_per_km2: {log_uniform: [15, 200]}
        ap_layout: {choice: [uniform, streets]}
    - weight: 0.7
      batch_size: 2
      scenario: {num_aps: 100, num_ues: 100, num_targets: 25}
    # The paper's radio, so that it stays as good there.
    - weight: 3
      batch_size: 16
      scenario: &paper {carrier_hz: 2.0e+9, bandwidth_hz: 20.0e+6, noise_figure_db: 0, coherence_samples: 50, pilot_length: 8,
        ue_line_of_sight: false, target_line_of_sight: always, target_path_loss: free-space, reach_m: none, downlink_share: none}
      vary:
        num_antennas: {choice: [2, 4, 4, 8]}
        pilot_power_w: {choice: [1.0e-4, 1.0e-4, 1.0e-2, 0.1, 0.1]}
  validation:
    - batch_size: 64
    - batch_size: 32
      scenario: *paper
      vary: {pilot_power_w: {choice: [1.0e-4, 0.1]}}
