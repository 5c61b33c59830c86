"""Use a saved model: predictions, exported graphs and pyiqa metrics. Neither Lightning nor Hydra is imported."""
