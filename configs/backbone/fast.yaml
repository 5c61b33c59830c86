# DINOv2-S alone, without its last blocks, and with half of the patches in the later ones.

defaults:
  - timm
  - _self_

name: vit_small_patch14_dinov2.lvd142m
size: 224
blocks: 10
full_blocks: 6
int8: true
