"""The GSD's fit and G-test, beside ref_gsd."""

import tempfile

import numpy as np
import pandas as pd

from dissensus import read_ratings, stats

from timing import DISSENSUS, arguments, peer, process, timed

given = arguments(__doc__, peer="a Python that has ref_gsd")
published = pd.read_csv(given.data / "gsd-paper/G_test_results.csv")
koniq_file = given.data / "koniq/koniq10k_distributions_sets.csv"
lab, koniq = published.filter(like="count").to_numpy(), read_ratings(koniq_file).counts

grid = np.stack(np.meshgrid(np.linspace(1.01, 4.99, 399), np.linspace(0.0025, 1, 400)), -1).reshape(-1, 2)
table = np.log(np.maximum(stats.FAMILIES["gsd"].pmf(grid, 5), 1e-300))
for name, counts in (("lab", lab), ("KonIQ-10k", koniq)):
    gain = stats.fit_gsd(counts).log_likelihood - [(table @ row).max() for row in counts]
    print(f"{name}: log-likelihood less the grid's best is {gain.min():.1e} to {gain.max():.1e}")

fit, test = timed(lambda: stats.fit_gsd(lab), 5)[1], timed(lambda: stats.g_test(lab), 3)[1]
print(f"{len(lab):,} stimuli: fit {fit:.4f} s, G-test {test:.2f} s")
if given.peer:
    theirs = peer(given.peer, "ref_gsd_times.py", given=lab.tolist())
    print(f"ref_gsd: grid {theirs['grid']:.2f} s ({theirs['grid'] / fit:,.0f}x)")
    print(f"ref_gsd: gradient {theirs['gradient']:.2f} s ({theirs['gradient'] / fit:,.0f}x)")
    print(f"ref_gsd: G-test {theirs['g_test']:.1f} s a stimulus ({theirs['g_test'] * len(lab) / test:,.0f}x)")
print(f"Decisions as published: {np.mean((stats.g_test(lab).p_value < 0.05) == (published['p-value_gsd'] < 0.05)):.2%}")

with tempfile.TemporaryDirectory() as out:
    print(
        "analyze --gof on KonIQ-10k: {:.0f} s, {:.0f} MB".format(
            *process(*DISSENSUS, "analyze", koniq_file, "--gof", "--out", out)
        )
    )
for family in (name for name in stats.FAMILIES if name != "empirical"):
    shares = [np.mean(stats.g_test(counts, family).p_value < 0.05) for counts in (lab, koniq)]
    print("{}: rejected for {:.1%} of the lab stimuli and {:.1%} of KonIQ-10k".format(family, *shares), flush=True)
