"""An image -> one vector of features: the views, and how their maps are pooled."""
