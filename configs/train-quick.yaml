# A first run, of about a minute on one core.
extends: paper

training:
  steps: 400
  pool_batches: 60
  validate_every: 100
  mix:
    - batch_size: 24
  validation:
    - batch_size: 64
