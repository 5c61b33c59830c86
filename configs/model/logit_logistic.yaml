# A logistic variable that is mapped to 0..1, and cut into the categories.

defaults:
  - gsd
  - _self_

head: logit_logistic
