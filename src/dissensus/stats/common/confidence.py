"""The constants of a 95% interval."""

NORMAL_QUANTILE = 1.96  # standard errors on each side of an estimate
LOWER_TAIL = 0.025
UPPER_TAIL = 0.975
