# AdamW. An optimiser is used for fine-tuning, and for the classifier.

# Any torch optimiser fits here. Its first argument, the weights, is filled in.
_target_: torch.optim.AdamW
# The learning rate.
lr: ${model.lr}
# The weight decay.
weight_decay: ${model.weight_decay}
