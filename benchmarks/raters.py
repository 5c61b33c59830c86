"""The rater model and BT.500 screening, beside SUREAL."""

import numpy as np

from dissensus import read_ratings, stats

from timing import arguments, peer, timed

given = arguments(__doc__, peer="a Python that has sureal")


def compare(name, ratings, *words):
    votes = ratings.votes
    matrix = np.full((len(ratings.stimuli), len(ratings.raters)), np.nan)
    matrix[votes.stimulus, votes.rater] = votes.score
    model, seconds = timed(lambda: stats.fit_rater_model(ratings, shrink=False), 3)
    theirs = peer(given.peer, "sureal_fit.py", *words, given=matrix.tolist())
    pairs = {"quality_scores": model.score, "observer_bias": model.bias, "observer_inconsistency": model.inconsistency}
    gap = max(np.abs(values - theirs[key]).max() for key, values in pairs.items())
    print(
        f"{name}: within {gap:.0e}; "
        f"{seconds:.3f} s against {theirs['seconds']:.2f} s ({theirs['seconds'] / seconds:.0f}x)"
    )
    if "rejected" in theirs:
        ours = np.flatnonzero(stats.rater_table(ratings)["bt500_rejected"])
        print(f"  BT.500 rejects {ours}, and in SUREAL {np.flatnonzero(theirs['rejected'])}")


for file in ("as-saved/p910_sample_data.csv", "avt-images/per_user.csv"):
    compare(file, read_ratings(given.data / file), "screen")
simulated = stats.simulate_countries("koniq10k", rater_sd=0.2).ratings
pair = simulated.votes.stimulus * len(simulated.raters) + simulated.votes.rater
first = np.isin(np.arange(len(pair)), np.unique(pair, return_index=True)[1])  # a matrix holds no repeats
compare(f"Simulated, {len(simulated.raters):,} raters and {first.sum():,} ratings", simulated.select(first))
