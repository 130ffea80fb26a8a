# Gentle steps for the goal service and the urban radio, for `isacnet train --init bundled`.
extends: urban

training:
  steps: 600
  learning_rate: 3.0e-4
  pool_batches: 150
  validate_every: 100
  mix:
    - batch_size: 16
  validation:
    - batch_size: 64
