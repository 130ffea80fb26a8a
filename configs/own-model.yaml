# For a model that answers in one pass, such as examples/own_model.py: more steps, and a softer start.
extends: paper

training:
  steps: 6000
  learning_rate: 3.0e-3
  sharpness: [4, 60]
  floor_weight: 0.7
  pool_batches: 400
  validate_every: 500
  save_every: 250
  validation:
    - batch_size: 200
