name: ???         # any timm model, with or without its tag
pretrained: true  # false: random weights
weights: null     # a local safetensors file or state dict, used in place of a download
views: []         # further backbones, each a name or {name, size, weights}. They are never fine-tuned
