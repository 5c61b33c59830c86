defaults:
  - _self_
  - data: study
  - backbone: two_views
  - model: gsd
  - optimizer: adamw
  - scheduler: none
  - callbacks: default
  - trainer: auto
  - cv: kfold
  - logger: csv
  - experiment: null

out: null         # the folder for the results
seed: 0
overwrite: false  # replace a finished run in `out`
trained: null     # a saved model. train starts from it; evaluate scores it, and trains nothing
cache: ${oc.env:DISSENSUS_CACHE,${oc.env:XDG_CACHE_HOME,'~/.cache'}/dissensus}  # for features; safe to delete
optimized_metric: val/loss  # what a sweep's job returns. Or val/mos_srcc, val/vos_srcc, val/hvos_auc

hydra:            # used by sweeps (-m) only
  job:
    chdir: false
  sweep:
    dir: multirun/${now:%Y-%m-%d_%H-%M-%S}
