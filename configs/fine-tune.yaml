# Gentle steps from a trained model, for `isacnet train --init`. For a deployment, add --goal service.
extends: paper

training:
  steps: 600
  learning_rate: 3.0e-4
  sharpness: [200, 400]
  pool_batches: 150
  validate_every: 100
  mix:
    - batch_size: 16
  validation:
    - batch_size: 64
