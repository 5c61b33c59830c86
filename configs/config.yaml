defaults:
  - _self_
  - data: study
  - backbone: resnet50
  - model: gsd
  - trainer: auto
  - cv: kfold
  - logger: csv
  - experiment: null

out: null         # the folder for the results
seed: 0
overwrite: false  # replace a finished run in `out`
trained: null     # evaluate this saved model, and train nothing
cache: ${oc.env:DISSENSUS_CACHE,${oc.env:XDG_CACHE_HOME,'~/.cache'}/dissensus}  # for features; safe to delete

hydra:            # used by sweeps (-m) only
  job:
    chdir: false
  sweep:
    dir: multirun/${now:%Y-%m-%d_%H-%M-%S}
