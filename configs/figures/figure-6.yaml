# FPC exponents (κc, κs) in detection
set: {scenario.phase: detection, scenario.sensing_aps: cell}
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
alternatives:
  - {label: "(0, 0.5)", policy: "fpc:kappa_c=0,kappa_s=0.5"}
  - {label: "(0.5, 0)", policy: "fpc:kappa_c=0.5,kappa_s=0"}
  - {label: "(0.5, 0.5)", policy: "fpc:kappa_c=0.5,kappa_s=0.5"}
  - {label: "(0.5, 1)", policy: "fpc:kappa_c=0.5,kappa_s=1"}
  - {label: "(1, 0.5)", policy: "fpc:kappa_c=1,kappa_s=0.5"}
differences:
  - {of: ["(0, 1)"], minus: ["(0, 0)"]}
  - {of: ["(0, 0.5)"], minus: ["(0, 0)"], rates_only: true, close: true}
  - {of: ["(0, 1)"], minus: ["(0, 0)"], rates_only: true, close: true}
  - {of: ["(0.5, 0)"], minus: ["(0, 0)"], rates_only: true, close: true}
  - {of: ["(0.5, 0.5)"], minus: ["(0, 0)"], rates_only: true, close: true}
  - {of: ["(0.5, 1)"], minus: ["(0, 0)"], rates_only: true, close: true}
  - {of: ["(1, 0)"], minus: ["(0, 0)"], rates_only: true, close: true}
  - {of: ["(1, 0.5)"], minus: ["(0, 0)"], rates_only: true, close: true}
  - {of: ["(1, 1)"], minus: ["(0, 0)"], rates_only: true, close: true}
  - {of: ["(0.5, 1)"], minus: ["(0.5, 0)"], rates_only: true, close: true}
  - {of: ["(1, 1)"], minus: ["(1, 0)"], rates_only: true, close: true}
