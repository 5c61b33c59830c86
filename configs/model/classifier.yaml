# HVOS alone: global average pooling, one linear layer, cross-entropy.
defaults:
  - gsd
  - _self_

head: classifier
lr: 1.0e-3
