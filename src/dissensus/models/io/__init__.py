"""The saved model, its card, and the ready-made models."""
