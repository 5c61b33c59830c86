"""`dissensus analyze --group` as a whole process, on simulated studies of 1 and 10 million ratings."""

import tempfile
from pathlib import Path

import pandas as pd

from dissensus import stats

from timing import DISSENSUS, process

print("--help: {:.2f} s".format(process(*DISSENSUS, "--help")[0]))
for stimuli, count in ((100, 10_000), (10_000, 1_000_000), (100_000, 10_000_000)):  # the first compiles the kernels
    ratings = stats.simulate_countries("koniq10k", stimuli, count, rater_sd=0.2).ratings
    votes = ratings.votes
    names = {
        "image": ratings.stimuli[votes.stimulus],
        "rater": ratings.raters[votes.rater],
        "country": ratings.groups[votes.group],
    }
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "ratings.csv")
        pd.DataFrame(names | {"score": votes.score.astype(int)}).to_csv(file, index=False)
        seconds, memory = process(*DISSENSUS, "analyze", file, "--group", "country", "--out", folder)
        size = Path(folder, "report.html").stat().st_size / 1e6
    print(f"{count:,} ratings: {seconds:.1f} s, {memory:.0f} MB; report {size:.1f} MB", flush=True)
