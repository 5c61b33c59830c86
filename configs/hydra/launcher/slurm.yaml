# One SLURM job for each job of a sweep, such as one a fold.

defaults:
  - submitit_slurm

# The nodes of each job.
nodes: ${trainer.num_nodes}
# With `trainer=ddp`, set this to `trainer.devices`.
tasks_per_node: 1
# With `trainer=ddp`, set this to `trainer.devices` too.
gpus_per_node: 1
# The cores of each task.
cpus_per_task: 8
# The memory of each node, in GB.
mem_gb: 32
# Each job's time limit, in minutes.
timeout_min: 720
