# @package _global_
# The default model, fully fine-tuned on KonIQ-10k's official split. It needs a GPU.

defaults:
  - override /data: koniq10k
  - override /trainer: gpu

data:
  size: 512
  batch_size: 32
  num_workers: 8
model:
  finetune: true
trainer:
  max_epochs: 30
  gradient_clip_val: 1.0
cv:
  split: set
