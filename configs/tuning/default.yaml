# How `model.finetune` trains. `experiment=finetune` holds the values that we recommend.

# The view that is tuned, counted from 0. The last is -1.
view: 0
# The copy ends behind this many of the view's blocks. With `null`, it has them all.
depth: null
# Tune only this many blocks, from the copy's last. One with fewer is tuned whole. With `null`, `model.finetune` decides.
blocks: null
# Train corrections of this rank (LoRA), and not the weights themselves. They are merged when the model is saved.
lora_rank: null
# The learning rate of the tuned network's linear readout. `model.lr` is that of its last block.
readout_lr: 5.0e-4
# Each earlier block's learning rate is this share of the next one's.
layer_decay: 1.0
# Warm the rates up, and lower them to zero over the second half of the steps. A `scheduler` takes the place of this.
anneal: false
# The share of each image that a step sees: random patches for a transformer's blocks, and else a window.
crop: 1.0
# The weight of a loss on the order of each batch's images by MOS, beside their squared error's weight of 1.
rank_weight: 0.0
# Keep what the frozen blocks give on disk, if only later ones are tuned. `auto` does so on a CPU.
cache: auto
