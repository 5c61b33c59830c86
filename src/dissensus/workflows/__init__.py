"""The commands as typed Python functions. They write files and log, and never print or exit."""
