# @package _global_
# VOSNet (Lou et al. 2024, section 4). The paper gives no image size, batch size or learning rate.

defaults:
  - override /model: classifier

data:
  size: 224
  square: true
model:
  finetune: true
  freeze_batch_norm: false
  flip: false
  calibrate: false
  lr: 1.0e-4
  patience: 5
