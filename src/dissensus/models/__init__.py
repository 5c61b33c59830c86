"""The network, from an image to its outputs: how it is built, run and saved."""
