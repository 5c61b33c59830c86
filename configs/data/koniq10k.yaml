# KonIQ-10k, under `data.root`.

defaults:
  - study
  - _self_

preset: koniq10k
