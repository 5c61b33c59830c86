# SGD with momentum. It wants about a hundred times AdamW's learning rate.

_target_: torch.optim.SGD
lr: ${model.lr}
weight_decay: ${model.weight_decay}
momentum: 0.9
