# `urban`, with a demand that bites and fewer kind assumptions.
extends: urban
format_version: 5
goal:
  name: service
  wanted_rate_bps: 50.0e+6        # a usual aim for urban 5G, and one that bites: at 2.5 Mb/s every map is 100% served

scenario:
  precoder: local-mmse            # each AP can compute it from its own estimates, and with strong pilots it gives far more than MR
  downlink_share: 0.75            # a TDD carrier with the common slot pattern DDDSU gives the downlink about that
  target_path_loss: urban         # 3GPP TR 36.777, Table B-2: 2 to 4 dB more than free space on each leg

detection:
  false_alarm: 1.0e-6             # a search tests thousands of cells. At 1%, each would raise two alarms a second
