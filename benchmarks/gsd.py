"""The GSD's fit and G-test, beside ref_gsd."""

import tempfile

import numpy as np
import pandas as pd

from dissensus import read_ratings, stats

from timing import DISSENSUS, arguments, peer, process, timed

given = arguments(__doc__, peer="a Python that has ref_gsd")
published = pd.read_csv(given.data / "gsd-paper/G_test_results.csv")
koniq_file = given.data / "koniq/koniq10k_distributions_sets.csv"
lab = published.filter(like="count").to_numpy()
koniq = read_ratings(koniq_file).counts

psi = np.linspace(1.01, 4.99, 399)  # the paper's grid
rho = np.linspace(0.0025, 1, 400)
grid = np.stack(np.meshgrid(psi, rho), -1).reshape(-1, 2)
table = np.log(np.maximum(stats.FAMILIES["gsd"].pmf(grid, 5), 1e-300))
for name, counts in (("lab", lab), ("KonIQ-10k", koniq)):
    gain = stats.fit_gsd(counts).log_likelihood - [(table @ row).max() for row in counts]
    print(f"{name}: log-likelihood less the grid's best is {gain.min():.1e} to {gain.max():.1e}")

_, fit = timed(lambda: stats.fit_gsd(lab), 5)
tested, test = timed(lambda: stats.g_test(lab), 3)
print(f"{len(lab):,} stimuli: fit {fit:.4f} s, G-test {test:.2f} s")
if given.peer:
    theirs = peer(given.peer, "ref_gsd_times.py", given=lab.tolist())
    for method in ("grid", "gradient"):
        seconds = theirs[method]
        print(f"ref_gsd: {method} {seconds:.2f} s ({seconds / fit:,.0f}x)")
    ratio = theirs["g_test"] * len(lab) / test
    print(f"ref_gsd: G-test {theirs['g_test']:.1f} s a stimulus ({ratio:,.0f}x)")
same_decision = (tested.p_value < 0.05) == (published["p-value_gsd"] < 0.05)
print(f"Decisions as published: {same_decision.mean():.2%}")

with tempfile.TemporaryDirectory() as out:
    seconds, megabytes = process(*DISSENSUS, "analyze", koniq_file, "--gof", "--out", out)
    print(f"analyze --gof on KonIQ-10k: {seconds:.0f} s, {megabytes:.0f} MB")
for family in (name for name in stats.FAMILIES if name != "empirical"):
    shares = [np.mean(stats.g_test(counts, family).p_value < 0.05) for counts in (lab, koniq)]
    print("{}: rejected for {:.1%} of the lab stimuli and {:.1%} of KonIQ-10k".format(family, *shares), flush=True)
