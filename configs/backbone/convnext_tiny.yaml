# ConvNeXt-Tiny alone.

defaults:
  - timm
  - _self_

name: convnext_tiny.fb_in1k
