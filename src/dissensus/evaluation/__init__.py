"""K-fold results, metrics, baselines and noise ceilings."""
