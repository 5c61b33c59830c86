# ResNet-50 at full size sees defects, and DINOv2-S at 224 pixels sees content.

defaults:
  - resnet50
  - _self_

views: [{name: dinov2, optional: true}]
