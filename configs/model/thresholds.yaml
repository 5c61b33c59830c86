# A latent quality and spread, cut where this study's panel cuts them. It needs votes.

defaults:
  - gsd
  - _self_

head: threshold
