# How the images are split, and how `evaluate` makes its intervals.

# The number of folds. In each turn one fold tests, the next validates, and the rest train.
folds: 10
# How often the cross-validation is run, with the seeds `seed`, `seed + 1` and so on.
repeats: 1
# A column that holds `training`, `validation` and `test`. It takes the place of the folds.
split: null
# Run only this fold, counted from 0. The same command without it merges the folds.
fold: null
# How often the contents are resampled for the 95% intervals.
resamples: 500
