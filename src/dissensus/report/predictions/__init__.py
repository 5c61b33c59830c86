"""The report of `predict`, and its figures."""
