# Weights & Biases. It needs the extra `wandb`.

_target_: lightning.pytorch.loggers.WandbLogger
project: dissensus
offline: false
