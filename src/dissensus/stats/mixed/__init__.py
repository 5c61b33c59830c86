"""Mixed models of groups, in which stimuli and raters are random effects: `fit`, `bayes` and `extremes`.

`design` prepares their votes, `laplace` approximates their likelihood, and `robust` gives the intervals.
"""
