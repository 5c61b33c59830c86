"""Features and targets -> a fitted readout, on arrays and without Lightning. Start at `readout.py`."""
