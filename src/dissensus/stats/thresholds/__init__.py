"""How countries, labs and panels cut one scale differently (Saupe and Del Pin 2025). Start at `fit.py`.

In the threshold model of `model`, each stimulus has a latent quality of its own. `scoring` and `system` maximise its
likelihood, `correction` removes the bias, and `intervals` gives the intervals.
"""
