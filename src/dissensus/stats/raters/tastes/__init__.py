"""Each rater's taste for distortions, and clusters of like tastes. Start at `preferences.py`."""
