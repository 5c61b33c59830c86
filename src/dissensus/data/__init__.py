"""Images + targets -> folds and batches; the simulated demo study."""
