# @package _global_
# The recipe of `in-the-wild-fast`. It sees each image at 224 pixels, so it misses fine defects.

defaults:
  - override /backbone: fast
