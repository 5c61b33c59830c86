# A free probability for each category, trained by the earth mover's distance as in NIMA.

defaults:
  - gsd
  - _self_

head: softmax
