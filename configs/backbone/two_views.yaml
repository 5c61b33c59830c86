# ResNet-50 at full size sees defects, and DINOv2-S at 224 pixels sees content.
defaults:
  - resnet50
  - _self_

views: [auto]  # DINOv2, unless name, pretrained or weights is changed, or its weights cannot be had
