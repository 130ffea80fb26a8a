# SCNR against the number of UEs and of sensing samples
set: {scenario.phase: detection}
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
