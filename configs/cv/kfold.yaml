folds: 10       # one tests, the next validates, the rest train
repeats: 1      # with the seeds seed, seed + 1, ...
split: null     # a column of training, validation and test, in place of folds
fold: null      # run only this fold, counted from 0. The same command without it merges the folds
resamples: 500  # of the contents, for the 95% intervals
