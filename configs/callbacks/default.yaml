# Early stopping, and the best epoch's weights.
# Add a callback with `+callbacks.NAME._target_=MODULE.CLASS`, and remove one with `~callbacks.NAME`.

early_stopping:
  # The callback that ends training once it no longer improves.
  _target_: lightning.pytorch.callbacks.EarlyStopping
  # The logged value that it watches.
  monitor: val/loss
  # `min` if lower is better, and else `max`.
  mode: min
  # How many validations without an improvement it waits for.
  patience: ${model.patience}
  # With `false`, it checks after each validation.
  check_on_train_epoch_end: false
checkpoint:
  # The callback that chooses the weights of the saved model. Without it, they are the last epoch's.
  _target_: dissensus.training.checkpoints.BestCheckpoint
  # The logged value by which it chooses.
  monitor: val/loss
  # `min` if lower is better, and else `max`.
  mode: min
