# TensorBoard. It needs the extra `tensorboard`.

_target_: lightning.pytorch.loggers.TensorBoardLogger
default_hp_metric: false
