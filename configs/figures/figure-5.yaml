# User-centric and target-centric association
set: {scenario.phase: detection, scenario.sensing_aps: cell}
panels:
  - metrics: [scnr, rate]
    # The cells keep their size, whatever the regions are.
    colours:
      - {label: S = 1, set: {scenario.num_regions: 1, scenario.cells_per_region: [24, 24, 4]}}
      - {label: S = 4, set: {scenario.num_regions: 4, scenario.cells_per_region: [12, 12, 4]}}
      - {label: S = 9, set: {scenario.num_regions: 9}}
    lines:
      - {label: UTC}
      - {label: TC, set: {scenario.aps_per_ue: none}, line: "-."}
    # Without target-centric sensing, all APs inspect one cell at a time. As many of them listen as for S regions.
    others:
      - {label: UC, line: ":", set: {scenario.sensing_aps: all}}
      - {label: Pure cell-free, line: "--", set: {scenario.sensing_aps: all, scenario.aps_per_ue: none}}
alternatives:
  - {label: NLoS clutter, set: {detection.clutter_path_loss: nlos}}
  - {label: APs of the region's centre, set: {scenario.sensing_aps: region}}
differences:
  - {of: [UTC], minus: [TC], under: [S = 4, S = 1]}
  - {of: [UTC], minus: [UC], under: [S = 4, S = 1]}
  - {of: [UTC], minus: [Pure cell-free], under: [S = 4, S = 1]}
  - {of: [S = 4], minus: [S = 1], close: true}
  - {of: [S = 4], minus: [S = 9], close: true}
  - {of: [S = 4, NLoS clutter], minus: [S = 1, NLoS clutter]}
  - {of: [S = 4, NLoS clutter], minus: [S = 9, NLoS clutter]}
  - {of: [S = 1, APs of the region's centre], minus: [S = 1]}
