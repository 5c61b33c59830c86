"""`dissensus analyze --group` as a whole process, on simulated studies with many groups."""

import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

from timing import DISSENSUS, process

STIMULI = 200
RATINGS = 100_000


def write_study(groups, file):
    """Each group has two raters, and no group differs from another."""
    rng = np.random.default_rng(0)
    rater = np.arange(RATINGS) % (2 * groups)
    image = rng.integers(STIMULI, size=RATINGS)
    quality = np.linspace(1, 5, STIMULI)[image]
    score = np.round(quality + rng.normal(0, 0.7, RATINGS)).clip(1, 5)
    pd.DataFrame({"image": image, "rater": rater, "site": rater // 2, "score": score}).to_csv(file, index=False)


for groups in (5, 500, 1000, 5000):  # the first compiles the kernels
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "ratings.csv")
        write_study(groups, file)
        command = [*DISSENSUS, "analyze", file, "--group", "site", "--out", folder]
        if groups <= 1000:
            seconds, memory = process(*command)
            print(f"{groups:,} groups: {seconds:.1f} s, {memory:.0f} MB", flush=True)
        else:
            start = time.perf_counter()
            refusal = subprocess.run(command, capture_output=True, text=True).stderr
            print(f"{groups:,} groups: {time.perf_counter() - start:.1f} s, {refusal}")
