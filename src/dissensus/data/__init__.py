"""Image files and a study's targets, their folds and batches, and the simulated demo study."""
