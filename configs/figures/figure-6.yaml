# FPC exponents (κc, κs) in detection
set: {scenario.phase: detection}
panels:
  - metrics: [scnr, rate]
    colours:
      - {label: "(0, 0)", policy: "fpc:kappa_c=0,kappa_s=0"}
      - {label: "(0, 1)", policy: "fpc:kappa_c=0,kappa_s=1"}
      - {label: "(1, 0)", policy: "fpc:kappa_c=1,kappa_s=0"}
      - {label: "(1, 1)", policy: "fpc:kappa_c=1,kappa_s=1"}
    others:
      - {label: No sensing beams, line: "--", without: sensing}
      - {label: No communication, line: ":", without: communication}
