# Lower the learning rate along a cosine, once an epoch.

_target_: torch.optim.lr_scheduler.CosineAnnealingLR
T_max: ${trainer.max_epochs}
