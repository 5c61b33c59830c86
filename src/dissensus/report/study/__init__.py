"""The report of `analyze`, and its figures."""
