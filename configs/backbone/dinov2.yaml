# DINOv2-S alone, at 224 pixels.

defaults:
  - timm
  - _self_

name: vit_small_patch14_dinov2.lvd142m
size: 224
