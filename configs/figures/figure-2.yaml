# Miss probability against the RCS
set: {scenario.phase: detection}
panels:
  - metrics: [miss]
    rcs_dbsm: [-30, -25, -20, -15, -10, -5, 0, 5, 10, 15, 20]
    colours:
      - {label: "ς = 0.1%", set: {detection.clutter_factor: 0.001}}
      - {label: "ς = 1%", set: {detection.clutter_factor: 0.01}}
      - {label: "ς = 10%", set: {detection.clutter_factor: 0.1}}
    lines:
      - {label: ISAC}
      - {label: No sensing beams, without: sensing}
      - {label: No clutter statistics, set: {detection.detector: glrt-noise-only}}
