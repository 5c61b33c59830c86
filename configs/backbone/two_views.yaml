# ResNet-50 at full size sees defects, and DINOv2-S at 224 pixels sees content.

defaults:
  - resnet50
  - _self_

# `auto` is DINOv2-S. It is left out if `name`, `pretrained` or `weights` is changed, or if its weights cannot be had.
views: [auto]
