# AVA, under `data.root`.

defaults:
  - study
  - _self_

preset: ava
