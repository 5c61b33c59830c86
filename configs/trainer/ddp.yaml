# Every GPU of each node. On CPUs, add `trainer.accelerator=cpu trainer.devices=2`.

defaults:
  - auto
  - _self_

devices: auto
strategy: ddp
