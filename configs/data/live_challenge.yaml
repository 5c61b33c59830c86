defaults:
  - study
  - _self_

preset: live_challenge
