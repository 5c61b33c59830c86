"""The whole frozen fit on simulated features of the default's width: its time, memory and accuracy.

The rows are made whenever they are asked for, in place of a cache on disk. That time is counted too.
"""

import argparse
import resource
import sys
import time
from pathlib import Path

import numpy as np
import torch

from dissensus.training.blueprint import Blueprint, new_blueprint
from dissensus.training.settings import BackboneSettings

sys.path.append(str(Path(__file__).parents[1] / "tests" / "helpers"))
from simulated_features import histograms, study_of, trial

FACTORS = 200
TESTED = 1_000


class Rows:
    """Factors of falling strength, of which quality is a mix, beneath noise."""

    def __init__(self, images: int, blueprint: Blueprint) -> None:
        generator = torch.Generator().manual_seed(0)
        self.factors = torch.randn(images, FACTORS, generator=generator)
        self.loadings = torch.randn(FACTORS, blueprint.spec.features, generator=generator)
        self.loadings /= torch.arange(1, FACTORS + 1)[:, None]
        self.noise = torch.randn(images + blueprint.spec.features, generator=generator)
        self.asked = np.zeros(images, dtype=bool)

    def __getitem__(self, rows):
        self.asked[rows] = True
        features = self.factors[rows] @ self.loadings
        for vector, row in zip(features, rows, strict=True):
            vector += 10 + self.noise[row : row + len(vector)]
        return features


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("rows", type=int)
train = parser.parse_args().rows

rng = np.random.default_rng(0)
small = study_of(histograms(rng, rng.normal(3, 1, 50), 0.7))
random_views = BackboneSettings("resnet50", False, None, ["dinov2"])
blueprint = new_blueprint(small, random_views, "gsd", True, 0, None)
features = Rows(train + TESTED, blueprint)
signal = 0.7 * features.factors.sum(dim=1).numpy() / FACTORS**0.5
noise = 0.3 * rng.normal(size=train + TESTED)
quality = 3 + signal + noise
study = study_of(histograms(rng, quality, 0.7, votes=50))

start = time.perf_counter()
pooled = trial(study, features, train, views=blueprint.spec.all_views).metrics["pooled"]
seconds = time.perf_counter() - start
gigabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
used = features.asked[:train].sum()
print(f"{used:,} of {train:,} rows of {blueprint.spec.features:,} features", end=": ")
print(f"{seconds:.0f} s, {gigabytes:.1f} GB, MOS SRCC {pooled['mos_srcc']:.3f}, coverage {pooled['mos_coverage']:.3f}")
