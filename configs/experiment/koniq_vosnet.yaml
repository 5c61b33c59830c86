# @package _global_
# VOSNet on whole KonIQ-10k images, in ten folds. It needs a GPU.

defaults:
  - vosnet
  - override /data: koniq10k
  - override /trainer: gpu
  - _self_

data:
  size: 512
  square: false
  batch_size: 32
  num_workers: 8
