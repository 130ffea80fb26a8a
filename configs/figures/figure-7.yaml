# SICNR against the RCS and the clutter
set: {scenario.phase: tracking}
panels:
  - metrics: [sicnr]
    colours:
      - {label: "RCS 0 dBsm", set: {detection.rcs_dbsm: 0}}
      - {label: "RCS 10 dBsm", set: {detection.rcs_dbsm: 10}}
      - {label: "RCS 20 dBsm", set: {detection.rcs_dbsm: 20}}
    lines: &lines
      - {label: ISAC}
      - {label: No sensing beams, without: sensing}
  - metrics: [sicnr]
    colours:
      - {label: "ς = 0.1%", set: {detection.clutter_factor: 0.001}}
      - {label: "ς = 1%", set: {detection.clutter_factor: 0.01}}
      - {label: "ς = 10%", set: {detection.clutter_factor: 0.1}}
    lines: *lines
alternatives:
  - {label: NLoS clutter, set: {detection.clutter_path_loss: nlos}}
differences:
  - {of: [RCS 10 dBsm], minus: [RCS 0 dBsm]}
  - {of: [RCS 20 dBsm], minus: [RCS 10 dBsm]}
  - {of: [ISAC, RCS 0 dBsm], minus: [No sensing beams, RCS 0 dBsm], under: [NLoS clutter]}
  - {of: [ISAC, RCS 20 dBsm], minus: [No sensing beams, RCS 20 dBsm], under: [NLoS clutter]}
  - {of: ["ς = 0.1%"], minus: ["ς = 10%"], under: [NLoS clutter]}
