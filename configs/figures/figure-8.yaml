# FPC exponents (κc, κs) in tracking
set: {scenario.phase: tracking}
panels:
  - metrics: [sicnr, rate]
    colours:
      - {label: "(0, 0)", policy: "fpc:kappa_c=0,kappa_s=0"}
      - {label: "(0, 1)", policy: "fpc:kappa_c=0,kappa_s=1"}
      - {label: "(1, 0)", policy: "fpc:kappa_c=1,kappa_s=0"}
      - {label: "(1, 1)", policy: "fpc:kappa_c=1,kappa_s=1"}
    others:
      - {label: No sensing beams, line: "--", without: sensing}
      - {label: No communication, line: ":", without: communication}
alternatives:
  - {label: NLoS clutter, set: {detection.clutter_path_loss: nlos}}
differences:
  - {of: ["(0, 1)"], minus: ["(0, 0)"], rates_only: true, close: true}
  - {of: ["(1, 1)"], minus: ["(1, 0)"], rates_only: true, close: true}
  - {of: [No communication], minus: [No sensing beams]}
  - {of: [No communication, NLoS clutter], minus: [No sensing beams, NLoS clutter], close: true}
  - {of: [No sensing beams], minus: ["(0, 0)"], under: [NLoS clutter]}
