# A short run on labelled paper drops. With training.supervised_share at 0, 1 and 0.3, it compares the physics loss,
# the supervised loss and a warm start on the same data. docs/training.md has the commands.
extends: paper

training:
  steps: 1200
  validate_every: 200
