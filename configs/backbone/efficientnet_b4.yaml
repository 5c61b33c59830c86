# EfficientNet-B4 alone.

defaults:
  - timm
  - _self_

name: efficientnet_b4.ra2_in1k
