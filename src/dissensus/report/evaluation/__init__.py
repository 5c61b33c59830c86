"""The report of `evaluate`, and its figures."""
