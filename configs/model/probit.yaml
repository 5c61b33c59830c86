# A normal variable that is cut into the categories: the ordered probit model.

defaults:
  - gsd
  - _self_

head: probit
