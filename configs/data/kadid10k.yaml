# KADID-10k, under `data.root`. Its folds keep each reference image together.

defaults:
  - study
  - _self_

preset: kadid10k
content: ref_img
