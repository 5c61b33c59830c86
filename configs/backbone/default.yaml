# ResNet-50 at full size sees defects, and the further views see content.

defaults:
  - resnet50
  - _self_

# `auto` stands for the default views. Each is optional.
views: [auto]
