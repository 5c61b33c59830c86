"""Image files -> upright sRGB tensors: finding, decoding and resizing them."""
