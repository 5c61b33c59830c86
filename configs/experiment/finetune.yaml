# @package _global_
# The fine-tuning that we recommend: SigLIP's fourth to sixth blocks. With `model.finetune=false` it is the default model.

defaults:
  - override /callbacks: none

data:
  batch_size: 8
model:
  finetune: true
  flip: false
  lr: 5.0e-5
tuning:
  view: -1
  depth: 6
  blocks: 3
  crop: 0.25
  anneal: true
  rank_weight: 2.0
trainer:
  max_epochs: 6
  check_val_every_n_epoch: ${trainer.max_epochs}
  gradient_clip_val: 1.0
