"""The threshold and mixed models: recovery of simulated truth, and speed beside R."""

import tracemalloc

import numpy as np

from dissensus import read_ratings, stats

from timing import arguments, peer, timed

given = arguments(__doc__, peer="Rscript, with the package ordinal")


def truth_on_the_scale_of(fit, simulated):
    return simulated.thresholds.rescaled(*np.polyfit(simulated.latent, fit.latent, 1))


def cost(ratings):
    def work():
        vars(ratings).pop("group_counts", None)  # so that counting the votes is timed too
        return stats.fit_thresholds(ratings)

    fit, seconds = timed(work, 3)
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1] / 1e6
    tracemalloc.stop()
    return fit, seconds, peak


for stimuli in (10_076, 100_760):
    simulated = stats.simulate_countries("koniq10k", stimuli)
    fit, seconds, peak = cost(simulated.ratings)
    error = np.abs(fit.corrected.tau - truth_on_the_scale_of(fit, simulated).tau).max()
    print(f"Thresholds, {stimuli:,} stimuli: {seconds:.2f} s, {peak:.0f} MB, largest error {error:.3f}", flush=True)

nivd = stats.simulate_countries("nivd", 1488, 450_000, rater_sd=0.3).ratings
fit, seconds = timed(lambda: stats.fit_mixed(nivd))
print(f"Mixed model, {len(nivd.raters):,} raters: {seconds:.1f} s, converged {fit.converged}, {fit.sd}")

file = given.data / "groups/ccriq.csv"
labs = read_ratings(file, group="lab")
pooled = read_ratings(file)
ours = {
    "clmm2": timed(lambda: stats.fit_mixed(labs, rater_effect=False), 3),
    "clmm": timed(lambda: stats.fit_mixed(pooled), 3),
}
theirs = peer(given.peer, "ordinal.R", file) if given.peer else {}
for name, (fit, seconds) in ours.items():
    print(f"As {name}: {seconds:.2f} s, log-likelihood {fit.diagnostics['log_likelihood']:.3f}")
    if theirs:
        their_seconds, log_likelihood = theirs[name]
        print(f"  R: {their_seconds:.1f} s ({their_seconds / seconds:.0f}x), log-likelihood {log_likelihood:.3f}")
sampled, seconds = timed(lambda: stats.fit_bayes(labs))
gap = np.abs(sampled.tau - stats.fit_mixed(labs).tau).max()
print(f"MCMC: {seconds:.0f} s, {sampled.diagnostics}, within {gap:.3f} of Laplace")
