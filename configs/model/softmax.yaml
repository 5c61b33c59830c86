defaults:
  - gsd
  - _self_

head: softmax
