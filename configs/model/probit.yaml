defaults:
  - gsd
  - _self_

head: probit
