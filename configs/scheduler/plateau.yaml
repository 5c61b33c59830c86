# It steps after each validation, on val/loss.
_target_: torch.optim.lr_scheduler.ReduceLROnPlateau
factor: 0.3
patience: 1
