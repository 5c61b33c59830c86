"""Backbone, pooling, heads, differentiable distributions, and the saved model."""
