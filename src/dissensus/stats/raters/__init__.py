"""Statistics of single raters: their biases, their reliability, and their tastes."""
