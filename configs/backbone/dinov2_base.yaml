# DINOv2-B alone, at 224 pixels.

defaults:
  - timm
  - _self_

name: vit_base_patch14_dinov2.lvd142m
size: 224
