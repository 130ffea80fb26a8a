# SCNR against the RCS and the clutter
set: {scenario.phase: detection, scenario.sensing_aps: cell}
panels:
  - metrics: [scnr]
    colours:
      - {label: "RCS 0 dBsm", set: {detection.rcs_dbsm: 0}}
      - {label: "RCS 10 dBsm", set: {detection.rcs_dbsm: 10}}
      - {label: "RCS 20 dBsm", set: {detection.rcs_dbsm: 20}}
    lines: &lines
      - {label: ISAC}
      - {label: No sensing beams, without: sensing}
      - {label: No clutter statistics, set: {detection.detector: glrt-noise-only}}
  - metrics: [scnr]
    colours:
      - {label: "ς = 0.1%", set: {detection.clutter_factor: 0.001}}
      - {label: "ς = 1%", set: {detection.clutter_factor: 0.01}}
      - {label: "ς = 10%", set: {detection.clutter_factor: 0.1}}
    lines: *lines
