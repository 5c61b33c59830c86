# VGG-16 alone.

defaults:
  - timm
  - _self_

name: vgg16.tv_in1k
