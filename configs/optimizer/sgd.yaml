_target_: torch.optim.SGD
lr: ${model.lr}  # SGD wants about a hundred times AdamW's
weight_decay: ${model.weight_decay}
momentum: 0.9
