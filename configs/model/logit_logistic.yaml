defaults:
  - gsd
  - _self_

head: logit_logistic
