# SCNR against the number of UEs and of sensing samples
set: {scenario.phase: detection, scenario.sensing_aps: cell}
panels:
  - metrics: [scnr]
    colours:
      - {label: K = 16}
      - {label: K = 1, set: {scenario.num_ues: 1}}
      - {label: K = 4, set: {scenario.num_ues: 4}}
      - {label: K = 64, set: {scenario.num_ues: 64}}
  - metrics: [scnr]
    colours:
      - {label: τs = 50}
      - {label: τs = 4, set: {detection.samples: 4}}
      - {label: τs = 10, set: {detection.samples: 10}}
      - {label: τs = 25, set: {detection.samples: 25}}
alternatives:
  - {label: NLoS clutter, set: {detection.clutter_path_loss: nlos}}
differences:
  - {of: [K = 4], minus: [K = 1], close: true}
  - {of: [K = 4, NLoS clutter], minus: [K = 1, NLoS clutter]}
  - {of: [K = 4], minus: [K = 16], under: [NLoS clutter]}
  - {of: [K = 16], minus: [K = 64]}
  - {of: [τs = 10], minus: [τs = 4]}
  - {of: [τs = 25], minus: [τs = 10]}
  - {of: [τs = 50], minus: [τs = 25]}
