# A stage of `bundled-general`: wrong gains, with and without reports. docs/training.md lists the stages.
extends: paper
format_version: 5

model:
  ue_neighbours: 48

training:
  init: bundled-mean
  steps: 7000
  learning_rate: 3.0e-3
  rounds: [7, 11]
  head_start_share: 0.3
  head_start_rounds: 36
  sharpness: [60, 500]
  floor_weight: 1.5
  closed_loop_share: 0.4
  pool_batches: 900
  validate_every: 500
  keep: last
  save_every: 250
  goals:
    - {name: max-min, weight: 8}
    - {name: max-min, weight: 4, floor: false}
    - {name: balanced, weight: 1.2}
    - {name: balanced, weight: 0.5, fairness: [0, 1], sensing_weight: [0, 0.6], floor: true}
    - {name: proportional-fair, weight: 1}
    - {name: sum-rate, weight: 1}
    - {name: sum-rate, weight: 0.3, floor: true}
    - {name: service, weight: 1.6}
    - {name: service, weight: 0.6, wanted_rate_bps: [2.0e+5, 4.0e+7], priority: [0.2, 5], floor: true}
    - {name: energy-efficiency, weight: 1}
    - {name: any-utility, weight: 0.8}
    - {name: any-utility, weight: 0.3, floor: true}
  mix:
    - weight: 6
      batch_size: 28
      sir_floor_db: [-8, 0]
      vary:
        gain_error_db: {choice: [0, 0.5, 1, 1, 1.5, 2, 2, 3, 4, 4, 4, 5, 6, 7, 8]}
    # Small networks of every kind.
    - weight: 3
      batch_size: 20
      sir_floor_db: [-10, 2]
      vary:
        gain_error_db: &errors {uniform: [0, 8]}
        num_aps: {choice: [10, 16, 16, 24]}
        num_ues: {choice: [4, 8, 16, 16, 24]}
        num_targets: {choice: [0, 2, 4, 4, 6]}
        num_antennas: {choice: [1, 2, 4, 4, 8]}
        pilot_length: {choice: [4, 8, 8, 16]}
        aps_per_ue: {choice: [2, 4, 4, 4, 6]}
        pilot_power_w: {log_uniform: [5.0e-5, 0.2]}
        noise_figure_db: {choice: [0, 0, 9, 16]}
        aps_per_km2: {log_uniform: [15, 200]}
        ap_layout: {choice: [uniform, uniform, streets]}
        ue_cluster_radius_m: {choice: [none, none, none, 40, 100]}
        ap_power_spread_db: {choice: [0, 0, 0, 10]}
        ue_line_of_sight: {choice: [false, false, true]}
    # The radio of the config `urban`.
    - weight: 0.8
      batch_size: 20
      sir_floor_db: [-8, 0]
      scenario:
        {carrier_hz: 3.5e+9, bandwidth_hz: 1.0e+8, noise_figure_db: 9, pilot_power_w: 0.2, pilot_length: 10,
         coherence_samples: 200, ue_line_of_sight: true}
      vary: {gain_error_db: *errors}
    - weight: 0.7
      batch_size: 6
      sir_floor_db: [-10, -3]
      scenario: {num_aps: 64, num_ues: 64, num_targets: 16}
      vary:
        gain_error_db: *errors
        pilot_power_w: {choice: [1.0e-4, 1.0e-4, 1.0e-2]}
  validation:
    - batch_size: 48
      sir_floor_db: [-5, -5]
      scenario: {gain_error_db: 4}
