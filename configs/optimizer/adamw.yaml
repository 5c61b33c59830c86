# For fine-tuning and the classifier. Any torch optimiser fits here: its first argument is filled in.
_target_: torch.optim.AdamW
lr: ${model.lr}
weight_decay: ${model.weight_decay}
