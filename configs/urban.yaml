# Small cells in a city, watching for small drones. What is not listed is the paper's: 4 antennas, 2 W, masts of 10 m.
extends: paper
format_version: 4
goal: service                     # each UE's wanted rate first; the only goal that scales to a city

scenario:
  carrier_hz: 3.5e+9              # the middle of the 5G band n78
  bandwidth_hz: 100.0e+6          # the widest carrier in that band
  noise_figure_db: 9.0            # a phone's receiver. The APs get the same, which is cautious
  pilot_power_w: 0.2              # 23 dBm, a phone's full power
  coherence_samples: 200          # 2 ms × 100 kHz: walking or slow driving, among buildings
  pilot_length: 10                # 5% of the block
  ue_line_of_sight: true          # by the urban-micro law of 3GPP TR 36.814
  target_line_of_sight: urban     # by the urban-micro law for drones of 3GPP TR 36.777
  shadowing: by-pair              # so that a city can be planned in tiles
  reach_m: 200.0                  # without a line of sight, one AP's signal is then about as strong as the noise
  silent_masts: true              # a receiver cannot listen beside a transmitter

detection:
  detector: glrt-local            # the only test whose size does not grow with the network
  rcs_dbsm: small-drone           # −12.81 dBsm, the mean of 3GPP TR 38.901
  dwell_s: 5.0e-3                 # a drone at 30 m/s moves a tenth of its range cell. Of each block, 50 samples are used
