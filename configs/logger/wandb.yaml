# Weights & Biases. It needs the extra `wandb`, and has not been run.

_target_: lightning.pytorch.loggers.WandbLogger
project: dissensus
offline: false
