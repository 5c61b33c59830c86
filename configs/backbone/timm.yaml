# Any network of timm, as the only view. `backbone=NAME` chooses this, and sets the name.

# A timm model, with or without its tag. Also `hf-hub:REPOSITORY` or `local-dir:FOLDER`.
name: ???
# With `false`, the weights are random and nothing is downloaded.
pretrained: true
# A local safetensors file or state dict, which is used in place of a download.
weights: null
# Further backbones, each a name or `{name, size, weights, pretrained, optional}`.
# An optional one is left out if its weights cannot be had, or if the backbone is not the pretrained ResNet-50.
views: []
# Squeeze each image to a square of this side. With `null`, the backbone sees the image as it is.
size: null
# Keep only this many of a vision transformer's blocks, from the first.
blocks: null
# The blocks behind this many see only every other patch, which saves time.
full_blocks: null
# Fit the model to int8 features, which a CPU computes faster. It is for frozen ResNets and vision transformers.
int8: false
