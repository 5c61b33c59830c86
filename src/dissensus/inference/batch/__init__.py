"""One job over many files: its inputs, its output, resuming and joining."""
