"""What only older formats need. Loaders call it, and nothing new inherits from it."""
