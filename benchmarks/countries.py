"""BASS arousal: one model for both countries, against a model for each alone, on the same five folds."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.stats import spearmanr

import dissensus

from timing import arguments

bass = arguments(__doc__).data / "bass"
ratings = pd.read_csv(bass / "arousal.csv")
stimuli = pd.DataFrame({"image": ratings["image"].unique()})
stimuli["content"] = stimuli["image"].str.replace(r"\d*\.png", "", regex=True)

with tempfile.TemporaryDirectory() as scratch:
    folder = Path(scratch)
    settings = {"data.ratings": bass / "arousal.csv", "data.images": bass / "images", "data.scale": [1, 9]}
    settings |= {"data.stimuli": folder / "stimuli.csv", "data.content": "content"}
    settings |= {"trainer.precision": 32, "overwrite": True}
    stimuli.to_csv(folder / "stimuli.csv", index=False)
    both = dissensus.evaluate(settings | {"data.group": "country", "cv.folds": 5, "out": folder / "both"})
    folds = pd.read_csv(folder / "both/predictions.csv").set_index("stimulus")["fold"][stimuli["image"]].to_numpy()

    for country, metrics in both["groups"].items():
        alone = []
        for fold in range(5):
            stimuli.assign(side=np.where(folds == fold, "test", "training")).to_csv(folder / "stimuli.csv", index=False)
            one = {"data.where": f"country={country}", "cv.split": "side", "cv.resamples": 20, "out": folder / "alone"}
            dissensus.evaluate(settings | one)
            alone.append(pd.read_csv(folder / "alone/predictions.csv"))
        predicted = pd.concat(alone).set_index("stimulus")["mos"]
        observed = ratings[ratings["country"] == country].set_index("image")["mos"][predicted.index]
        shown = [name for name in metrics if name.startswith(("mos_srcc", "mos_cov")) or "rmse" in name]
        figures = [f"{name} {metrics[name]:.3f}" for name in shown]
        print(country, f"alone {spearmanr(predicted, observed)[0]:.3f}", *figures, sep=" | ")
