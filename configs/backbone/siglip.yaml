# SigLIP-B/16 alone, at 224 pixels. It learnt from captions, and so sees what a picture is about.

defaults:
  - timm
  - _self_

name: siglip_base_patch16_224
size: 224
