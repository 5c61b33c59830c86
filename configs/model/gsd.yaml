head: gsd          # or MODULE.CLASS, for a subclass of dissensus.Head
loss: null         # MODULE.FUNCTION, for a loss of your own
group_aware: true  # with data.group, the threshold head takes the place of `head`
labels: hard       # soft: learn from how often each HVOS label survives resampling
calibrate: true    # Platt scaling, and the threshold with the best expected F1. false: as trained, cut at 0.5
vos_weight: 0.25   # of each loss, beside that of the distribution
hvos_weight: 0.25

finetune: false    # true: the whole backbone. last: its last stage
freeze_batch_norm: true
flip: true         # mirror half of the training images
lr: 2.0e-5         # these three reach the optimiser and early stopping
weight_decay: 0.01
patience: 5        # validations without a lower loss; by default there is one an epoch
