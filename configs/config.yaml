# The settings that belong to no group.

defaults:
  - _self_
  - data: study
  - backbone: default
  - model: gsd
  - tuning: default
  - optimizer: adamw
  - scheduler: none
  - callbacks: default
  - trainer: auto
  - cv: kfold
  - logger: csv
  - experiment: null

# The folder for the results. It is required.
out: null
# The seed of the folds, of training and of all resampling.
seed: 0
# Replace a finished run in `out`.
overwrite: false
# A saved model. `train` starts from it. `evaluate` scores it, and trains nothing.
trained: null
# The folder in which the images' features are kept. It is safe to delete.
cache: ${oc.env:DISSENSUS_CACHE,${oc.env:XDG_CACHE_HOME,'~/.cache'}/dissensus}
# What a sweep's job returns. The others are `val/mos_srcc`, `val/vos_srcc` and `val/hvos_auc`.
optimized_metric: val/loss

hydra:
  job:
    # A sweep's jobs stay in the working folder, so that relative paths hold.
    chdir: false
  sweep:
    # The folder for Hydra's own logs of a sweep.
    dir: multirun/${now:%Y-%m-%d_%H-%M-%S}
