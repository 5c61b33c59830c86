# HVOS alone, as in VOSNet: global average pooling, one linear layer and cross-entropy.

defaults:
  - gsd
  - _self_

head: classifier
lr: 1.0e-3
