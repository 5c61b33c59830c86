# One SLURM job a fold: evaluate.py -m hydra/launcher=slurm 'cv.fold=range(10)' ... Not run on a cluster.
defaults:
  - submitit_slurm

nodes: ${trainer.num_nodes}
tasks_per_node: 1  # with trainer=ddp, set this and gpus_per_node to trainer.devices
gpus_per_node: 1
cpus_per_task: 8
mem_gb: 32
timeout_min: 720
