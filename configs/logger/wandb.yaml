_target_: lightning.pytorch.loggers.WandbLogger
project: dissensus
offline: false
