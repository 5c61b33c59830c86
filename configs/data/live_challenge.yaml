# LIVE In the Wild, under `data.root`.

defaults:
  - study
  - _self_

preset: live_challenge
