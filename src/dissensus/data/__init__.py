"""A study's images and targets, their splits and batches, and the simulated demo study."""
