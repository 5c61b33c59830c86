defaults:
  - study
  - _self_

preset: koniq10k
