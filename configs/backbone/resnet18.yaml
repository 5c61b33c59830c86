# ResNet-18 alone. It is quick, and good for a first try.

defaults:
  - timm
  - _self_

name: resnet18.a1_in1k
