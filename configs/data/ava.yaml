defaults:
  - study
  - _self_

preset: ava
