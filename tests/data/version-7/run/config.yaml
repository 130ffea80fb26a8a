format_version: 7
goal:
  name: balanced
  fairness: null
  sensing_weight: null
  min_rate_bps: 100000.0
sir_floor_db: null
scenario:
  phase: tracking
  num_aps: 5
  num_ues: 3
  num_targets: 2
  num_regions: 9
  num_antennas: 2
  aps_per_km2: 32.0
  area_km2: 0.02
  ap_layout: uniform
  ue_cluster_radius_m: null
  ap_height_m: 10.0
  ue_height_m: 1.65
  target_height_m:
  - 20.0
  - 100.0
  cells_per_region:
  - 8
  - 8
  - 4
  carrier_hz: 2000000000.0
  bandwidth_hz: 20000000.0
  noise_dbm_per_hz: -174.0
  noise_figure_db: 0.0
  ap_power_w: 2.0
  ap_power_spread_db: 0.0
  pilot_power_w: 0.0001
  pilot_length: 8
  coherence_samples: 50
  precoder: p-mmse
  beam_nulling: 0.03
  ue_line_of_sight: true
  ue_fading: rician
  nlos_slope_db: 36.7
  nlos_intercept_db: 22.7
  nlos_shadowing_db: 4.0
  los_shadowing_db: 3.0
  min_distance_m: 10.0
  angular_spread_deg: 15.0
  pointing_error_rad: 0.01
  aps_per_ue: 4
  transmitters_per_target: 4
  receivers_per_target: 1
  sensing_aps: region
  scan_step: 0
detection:
  detector: glrt
  false_alarm: 0.01
  trials: 20
  clutter_factor: 0.01
  clutter_path_loss: mean
  clutter_spread_deg: 15.0
  samples: 50
  rcs_dbsm: 10.0
  echo_gain: radar-equation
  rcs_correlation_deg: 15.0
  receiver_mismatch: false
  nearby_transmitters: null
  nearby_targets: null
model:
  width: 6
  link_state: 6
  node_state: 8
  ue_neighbours: 24
  target_neighbours: 32
  pilot_neighbours: 8
training:
  init: null
  seed: 0
  steps: 20
  learning_rate: 0.006
  weight_decay: 0.01
  rounds:
  - 7
  - 14
  head_start_share: 0.25
  head_start_rounds: 40
  sharpness:
  - 15.0
  - 400.0
  floor_weight: 1.5
  backoff_db:
  - 0.1
  - 3.0
  mix:
  - weight: 1.0
    batch_size: 4
    scenario: {}
    vary: {}
    sir_floor_db: null
    neighbour_share: 1.0
  goals: []
  pool_batches: null
  validation:
  - weight: 1.0
    batch_size: 4
    scenario: {}
    vary: {}
    sir_floor_db: null
    neighbour_share: 1.0
  validate_every: 250
  keep: best
  save_every: 50
  supervised_share: 0.0
