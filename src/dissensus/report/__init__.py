"""Results -> figures, tables and HTML."""
