# User-centric and target-centric association
set: {scenario.phase: detection}
panels:
  - metrics: [scnr, rate]
    colours:
      - {label: S = 1, set: {scenario.num_regions: 1}}
      - {label: S = 4, set: {scenario.num_regions: 4}}
      - {label: S = 9, set: {scenario.num_regions: 9}}
    lines:
      - {label: UTC}
      - {label: TC, set: {scenario.aps_per_ue: none}, line: "-."}
    # Without target-centric sensing, all APs light one cell at a time.
    others:
      - {label: UC, line: ":", set: {scenario.num_regions: 1, scenario.transmitters_per_target: none}}
      - label: Pure cell-free
        line: "--"
        set: {scenario.num_regions: 1, scenario.transmitters_per_target: none, scenario.aps_per_ue: none}
