"""What the commands add to `Trainer.fit`: the work folder, its fingerprint, processes and SLURM."""
