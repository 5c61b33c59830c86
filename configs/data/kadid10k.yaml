defaults:
  - study
  - _self_

preset: kadid10k
content: ref_img
