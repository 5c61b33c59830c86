# @package _global_
# The fine-tuning that we recommend. With `model.finetune=false` it is the default model.

model:
  finetune: last
  flip: false
  lr: 1.0e-3
tuning:
  view: -1
  blocks: 4
  lora_rank: 8
  crop: 0.15
  anneal: true
trainer:
  max_epochs: 4
  gradient_clip_val: 1.0
