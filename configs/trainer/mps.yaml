# Apple's GPU. It has not been run on one.

defaults:
  - auto
  - _self_

accelerator: mps
