# The CPU, even beside a GPU.

defaults:
  - auto
  - _self_

accelerator: cpu
