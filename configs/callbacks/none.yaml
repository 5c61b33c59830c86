# Train for all of `trainer.max_epochs`, and keep the last weights.
