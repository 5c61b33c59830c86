# Add one with +callbacks.NAME._target_=MODULE.CLASS, and remove one with ~callbacks.NAME.
early_stopping:
  _target_: lightning.pytorch.callbacks.EarlyStopping
  monitor: val/loss
  mode: min
  patience: ${model.patience}
  check_on_train_epoch_end: false
checkpoint:  # chooses the weights that become the model. Without it, they are the last epoch's
  _target_: dissensus.training.checkpoints.BestCheckpoint
  monitor: val/loss
  mode: min
