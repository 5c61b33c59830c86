"""The checks of `calibration.py`: one file for each kind of result."""
