# Lower the learning rate when `val/loss` stops falling. It steps after each validation.

_target_: torch.optim.lr_scheduler.ReduceLROnPlateau
factor: 0.3
patience: 1
