# Miss probability against the RCS
set: {scenario.phase: detection, scenario.sensing_aps: cell}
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
alternatives:
  - {label: NLoS clutter, set: {detection.clutter_path_loss: nlos}}
  - {label: Path gains only, set: {detection.echo_gain: path-gains}}
  - {label: RCS 0 dBsm, set: {detection.rcs_dbsm: 0}}
differences:
  - {of: [No sensing beams, "ς = 0.1%"], minus: [ISAC, "ς = 0.1%"]}
  - {of: [No sensing beams], minus: [ISAC], under: [NLoS clutter]}
  - {of: [No sensing beams, "ς = 10%"], minus: [ISAC, "ς = 10%"]}
  - {of: [RCS 0 dBsm], minus: [ISAC]}
  - {of: ["ς = 10%"], minus: ["ς = 0.1%"], under: [NLoS clutter]}
  - {of: [No clutter statistics], minus: [ISAC], under: [NLoS clutter]}
  - {of: [Path gains only], minus: [ISAC], under: [NLoS clutter]}
