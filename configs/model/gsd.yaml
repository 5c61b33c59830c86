# Predict each image's votes as a Generalised Score Distribution.

# The distribution of a vote. `MODULE.CLASS` names your own subclass of `dissensus.Head`.
head: gsd
# `MODULE.FUNCTION`, for a loss of your own.
loss: null
# With `data.group`, the threshold head takes the place of `head`. With `false`, the groups are pooled.
group_aware: true
# With `soft`, HVOS is learnt from how often each label survives resampling, and not from 0 and 1.
labels: hard
# Calibrate `p_hvos` by Platt scaling, and cut it where the expected F1 is best. With `false`, it is cut at 0.5.
calibrate: true
# The weight of the VOS loss, beside the distribution's weight of 1.
vos_weight: 0.25
# The weight of the HVOS loss.
hvos_weight: 0.25

# With `true`, a copy of one view is trained, and joins the probe. With `last`, only of its last stage. See `tuning`.
finetune: false
# Keep the backbone's batch norm as it was pretrained, while fine-tuning.
freeze_batch_norm: true
# Mirror half of the training images, while fine-tuning.
flip: true
# The learning rate of the tuned layers, or of the classifier. A frozen model does not use it.
lr: 2.0e-5
# The optimiser's weight decay.
weight_decay: 0.01
# Stop after this many validations without a lower loss. By default there is one validation an epoch.
patience: 5
