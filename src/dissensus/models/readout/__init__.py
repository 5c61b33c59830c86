"""Features -> all that is predicted. `base.py` has the interface, and docs/model.md the method."""
