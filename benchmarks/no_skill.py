"""What `evaluate` claims where there is nothing to learn: on some of LIVE's images, with their ratings shuffled."""

import argparse
import logging
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import dissensus
from dissensus.evaluation.baselines import CONSTANT, ERRORS
from dissensus.evaluation.metrics import chance
from dissensus.evaluation.verdict import verdict
from dissensus.text import markdown

from published import five_folds

NO_CLAIMS = ("mos_width", "hvos_flagged")  # they describe a model, and have no value that stands for chance


def evaluate_shuffled(settings, images, seed):
    """The metrics of a random subset, in which each image has another one's MOS and SD."""
    rng = np.random.default_rng(seed)
    table = pd.read_csv(settings["data.ratings"]).sample(images, random_state=rng)
    table["image"] = rng.permutation(table["image"])
    with tempfile.TemporaryDirectory() as folder:
        ratings = Path(folder, "shuffled.csv")
        table.to_csv(ratings, index=False)
        return dissensus.evaluate(settings | {"data.ratings": ratings, "out": Path(folder, "out")})


def beside_chance(metrics):
    """Each metric, what it would be by chance or for the constant, and whether its interval covers that."""
    constant = metrics["baselines"][CONSTANT]
    for name, value in metrics["pooled"].items():
        low, high = metrics["intervals"][name]
        expected = chance(name, prevalence=constant["hvos_ap"])
        if expected is None:
            expected = constant.get(name)
        if expected is not None and low is not None and name not in NO_CLAIMS:
            yield {"metric": name, "model": value, "chance or constant": expected, "covered": low <= expected <= high}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder of published studies")
    parser.add_argument("settings", nargs="*", help="of evaluate, as KEY=VALUE")
    parser.add_argument("--cache", help="the folder of cached features")
    parser.add_argument("--shuffles", type=int, default=20)
    parser.add_argument("--images", type=int, default=150)
    given = parser.parse_intermixed_args()
    logging.getLogger("dissensus").setLevel(logging.ERROR)

    settings = five_folds(given.data, "live") | {"cv.resamples": 200}
    settings |= dict(setting.split("=", 1) for setting in given.settings)
    if given.cache:
        settings["cache"] = given.cache
    runs = [evaluate_shuffled(settings, given.images, seed) for seed in range(given.shuffles)]

    rows = pd.DataFrame([row for metrics in runs for row in beside_chance(metrics)])
    rows["error over the constant's"] = (rows["model"] / rows["chance or constant"]).where(rows["metric"].isin(ERRORS))
    print(markdown(rows.groupby("metric", sort=False).mean().round(3).astype(object).fillna("").reset_index()))

    aucs = pd.Series([metrics["pooled"]["hvos_auc"] for metrics in runs])
    flagged = pd.Series([metrics["pooled"]["hvos_flagged"] for metrics in runs])
    claims = [finding.has_skill for metrics in runs for finding in verdict(metrics)]
    print(f"AUC: {aucs.mean():.3f}, with a standard error of {aucs.sem():.3f}")
    print(f"Called HVOS: {flagged.mean():.1%} on average, and at most {flagged.max():.1%}")
    print(f"Verdicts that claim a skill: {sum(claims)} of {len(claims)}")


if __name__ == "__main__":
    main()
