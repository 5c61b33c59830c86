"""A saved model -> predictions, exported graphs and pyiqa metrics. No Lightning, no Hydra."""
