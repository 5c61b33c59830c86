# One CUDA GPU if there is one, and else the CPU. Add any argument of Lightning's Trainer with `+trainer.NAME=VALUE`.

# The kind of device: `auto`, `cpu`, `gpu` or `mps`.
accelerator: auto
# The number of devices on each node.
devices: 1
# The number of nodes.
num_nodes: 1
# Lightning's strategy, such as `ddp`.
strategy: auto
# `auto` is `bf16-mixed` where the hardware has bf16, `16-mixed` on other GPUs, and else `32`.
precision: auto
# The most epochs of fine-tuning, or of the classifier.
max_epochs: 50
# The batches whose gradients are summed for one step.
accumulate_grad_batches: 1
# The largest norm of a gradient. With `null`, it is not clipped.
gradient_clip_val: null
# Run `torch.compile` on the backbone for fine-tuning.
compile: false
# With `true`, CUDA's convolutions and matrix products use TF32 in place of fp32. Otherwise fp32 is exact.
tf32: null
# Compute each block again in the backward pass, to save memory. `auto` does so for batches of over 2 million pixels,
# and on a card of over 10 GB, from 200,000 pixels for each GB.
gradient_checkpointing: auto
