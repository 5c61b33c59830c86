"""Lightning modules, the feature cache, and one fit."""
