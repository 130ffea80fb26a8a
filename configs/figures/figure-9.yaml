# FPC against optimised and learned power control
set: {scenario.phase: tracking}
panels:
  - metrics: [sicnr, rate]
    colours:
      - {label: "FPC (0, 0)", line: ":", policy: "fpc:kappa_c=0,kappa_s=0"}
      - {label: "FPC (0, 0.5)", line: ":", policy: "fpc:kappa_c=0,kappa_s=0.5"}
      - {label: "FPC (0.5, 0)", line: ":", policy: "fpc:kappa_c=0.5,kappa_s=0"}
      - {label: "FPC (0.5, 0.5)", line: ":", policy: "fpc:kappa_c=0.5,kappa_s=0.5"}
      - {label: OPC, policy: opc}
      - {label: "OPC, sensing first", policy: opc-sensing}
      - {label: GNN, line: "--", policy: gnn}
      - {label: Optimal, line: "-.", policy: optimal}
alternatives:
  - {label: NLoS clutter, set: {detection.clutter_path_loss: nlos}}
differences:
  - {of: [OPC], minus: ["FPC (0, 0.5)"], under: [NLoS clutter]}
  - {of: ["OPC, sensing first"], minus: ["FPC (0, 0.5)"], under: [NLoS clutter]}
  - {of: [OPC], minus: ["OPC, sensing first"], under: [NLoS clutter]}
