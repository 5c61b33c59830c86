"""Building timm's models, and finding their weights."""
