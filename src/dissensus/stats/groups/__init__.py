"""How countries, labs and panels use one scale differently (Saupe and Del Pin 2025).

There are two kinds of model, and each has a module to start reading from.

- `thresholds` fits the threshold model of `model`, in which each stimulus has a latent quality of its own.
  `scoring` and `system` maximise its likelihood, `correction` removes the bias, and `intervals` gives the intervals.
  `difference` tests whether the groups differ at all, and `disputed` on which stimuli.
- `mixed`, `bayes` and `extremes` fit mixed models, in which stimuli and raters are random effects.
  `design` prepares their votes, `laplace` approximates their likelihood, and `robust` gives the intervals.
"""
