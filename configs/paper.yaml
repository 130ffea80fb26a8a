# Section VII of Liesegang, Buzzi and D'Andrea, with the choices of docs/model.md where the paper is silent.
# These are also the defaults, so your own config need only list what differs.
format_version: 7
goal: max-min                     # or another of docs/goals.md; or with terms, as in
                                  # {name: service, wanted_rate_bps: 5e6} or {name: least-power, min_rate_bps: 2e6}
# sir_floor_db: -5.0              # the effective SIR that every target must keep, or none. Default: the goal's

scenario:
  phase: tracking                 # tracking: known targets. detection: regions that are scanned
  num_aps: 16                     # M
  num_ues: 16                     # K
  num_targets: 4                  # L, in tracking
  num_regions: 9                  # S, in detection
  num_antennas: 4                 # N

  aps_per_km2: 32.0               # 16 APs on a square of 0.5 km²; larger networks keep the density
  area_km2: none                  # a fixed area, in place of the density
  ap_layout: uniform              # or streets: APs in rows along random lines
  ue_cluster_radius_m: none       # put each UE within this distance of a random AP
  reach_m: none                   # draw UEs and targets evenly over what lies within this distance of some AP
  wrap_around: false              # true: the square repeats, and each path goes to the nearest image. Not for real sites
  ap_height_m: 10.0
  ue_height_m: 1.65
  target_height_m: [20.0, 100.0]
  cells_per_region: [8, 8, 4]     # scanned cells along x, y and height

  carrier_hz: 2.0e+9
  bandwidth_hz: 20.0e+6
  noise_dbm_per_hz: -174.0
  noise_figure_db: 0.0
  ap_power_w: 2.0
  ap_power_spread_db: 0.0         # budgets lie uniformly up to this far below ap_power_w
  pilot_power_w: 1.0e-4
  pilot_length: 8                 # τp, the number of orthogonal pilots
  coherence_samples: 50           # τc
  downlink_share: none            # of all time, such as 0.75 on a TDD carrier. none: all but the pilots'
  precoder: mr                    # or local-mmse; or the centralised p-mmse and p-rzf
  beam_nulling: 0.0               # how far an AP turns its sensing beams away from its own UEs, such as 0.03

  ue_line_of_sight: false         # true: draw LoS or NLoS path loss for each UE link
  ue_fading: rayleigh             # rician: each UE link in sight has a direct path
  target_line_of_sight: always    # urban: each path to a target may be blocked, by 3GPP's law for drones
  target_path_loss: free-space    # urban: a path in sight loses a few dB more, by 3GPP's law for drones
  nlos_slope_db: 36.7             # per decade of distance
  nlos_intercept_db: 22.7         # at 1 m and 1 GHz
  nlos_shadowing_db: 4.0
  los_shadowing_db: 3.0
  shadowing: stream               # by-pair: other networks, which can be built in parts. A city too large to hold takes it
  min_distance_m: 10.0
  angular_spread_deg: 15.0        # Gaussian local scattering
  pointing_error_rad: 0.01        # standard deviation in azimuth and in elevation, in tracking
  gain_error_db: 0.0              # policies see each UE–AP gain with a log-normal error of this standard deviation

  aps_per_ue: 4                   # none: every transmit AP
  transmitters_per_target: 4      # none: every transmit AP
  receivers_per_target: 1
  silent_masts: false             # true: no AP transmits within 1 m, on the ground, of one that listens
  sensing_aps: region             # in detection, the APs nearest to each region's centre. cell: to the cell that it
                                  # inspects, as in the paper's figures. all: every AP, for one cell at a time
  scan_step: 0                    # which cells are inspected, with sensing_aps at cell or all

detection:
  detector: glrt                  # or glrt-noise-only, glrt-nulling, glrt-local
  false_alarm: 0.01
  trials: 100                     # for each network and policy of a comparison; the paper has 1000
  clutter_factor: 0.01            # ς, the share of the scattered AP-AP power that is left
  clutter_path_loss: mean         # of AP-AP links: los, nlos, or their mean by the probability of LoS
  clutter_spread_deg: 15.0
  samples: 50                     # τs, of each coherence block
  dwell_s: none                   # how long a target is watched, such as 5.0e-3. none: one block
  rcs_dbsm: 10.0                  # about a car. Or a name: small-drone, large-drone, person, car
  expected_rcs_dbsm: none         # the RCS that lrt weighs its paths for. none: the true one
  echo_gain: radar-equation       # the two path gains × 4π/λ². path-gains: without that factor, as the paper prints it
  rcs_correlation_deg: 15.0       # width of the RCS correlation in angle of view; 0 for none
  receiver_mismatch: false        # true: the receiver too looks at the believed position, not the true one
  nearby_transmitters: none       # simulate only this many transmit APs for each test ...
  nearby_targets: none            # ... and this many targets, its own included. The rest disturbs as noise
