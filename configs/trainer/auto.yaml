# One CUDA GPU if there is one, else the CPU. Add any argument of Lightning's Trainer with +trainer.NAME=VALUE.
accelerator: auto
devices: 1
num_nodes: 1
strategy: auto
precision: auto  # bf16-mixed where the hardware has bf16, 16-mixed on other GPUs, else 32
max_epochs: 50
accumulate_grad_batches: 1
gradient_clip_val: null
compile: false   # torch.compile the backbone for fine-tuning
tf32: null       # on CUDA. true: also in matrix products. false: nowhere. null: PyTorch's choice
gradient_checkpointing: auto  # less memory, more time. auto: for batches of over 2 million pixels
