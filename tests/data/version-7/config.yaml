format_version: 7
goal: {name: balanced, min_rate_bps: 1.0e+5}
scenario:
  num_aps: 5
  num_ues: 3
  num_targets: 2
  num_antennas: 2
  area_km2: 0.02
  precoder: p-mmse
  ue_line_of_sight: true
  ue_fading: rician
  beam_nulling: 0.03
detection: {trials: 20}
model: {width: 6}
training:
  steps: 20
  mix: [{batch_size: 4}]
  validation: [{batch_size: 4}]
