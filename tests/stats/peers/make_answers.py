"""Write the simulated studies of this folder, and ask R and SUREAL for their answers to them."""

import argparse
import json
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd

HERE = Path(__file__).parent
THRESHOLDS = {
    "east": [-1.6, -0.5, 0.5, 1.6],
    "north": [-1.0, -0.1, 0.8, 2.0],  # strict
    "west": [-1.1, -0.4, 0.3, 1.0],  # fond of the ends of the scale
}


def long_table(scores):
    """One row a rating, from a (stimuli, raters) matrix with NaN for no rating."""
    stimulus, rater = np.nonzero(~np.isnan(scores))
    return pd.DataFrame(
        {
            "stimulus": [f"s{number:02}" for number in stimulus],
            "rater": [f"r{number:02}" for number in rater],
            "score": scores[stimulus, rater].astype(int),
        }
    )


def three_labs(stimuli, lab_sizes, least_completion, seed):
    """From the probit mixed model. Each rater sees a share of the stimuli, between `least_completion` and all."""
    rng = np.random.default_rng(seed)
    labs = np.repeat(list(THRESHOLDS), lab_sizes)
    quality = rng.normal(0, 1.2, stimuli)

    scores = np.full((stimuli, len(labs)), np.nan)
    for rater, lab in enumerate(labs):
        seen = rng.random(stimuli) < rng.uniform(least_completion, 1)
        latent = quality[seen] + rng.normal(0, 0.5) + rng.normal(size=seen.sum())
        scores[seen, rater] = 1 + np.digitize(latent, THRESHOLDS[lab])

    _, rater = np.nonzero(~np.isnan(scores))
    return long_table(scores).assign(lab=labs[rater])


def with_repeats(study, seed):
    """A third of the ratings are given again, up to one category away."""
    rng = np.random.default_rng(seed)
    again = study[rng.random(len(study)) < 1 / 3]
    scores = again["score"] + rng.integers(-1, 2, len(again))
    return pd.concat([study, again.assign(score=scores.clip(1, 5))])


def careless_panel(seed):
    """40 stimuli by 20 raters, on five levels. r00 is generous, and r18 and r19 are noisy."""
    rng = np.random.default_rng(seed)
    bias = np.zeros(20)
    bias[0] = 1.2
    inconsistency = np.full(20, 0.6)
    inconsistency[18:] = 1.4
    quality = rng.uniform(2, 4, (40, 1))
    latent = quality + bias + inconsistency * rng.normal(size=(40, 20))
    return latent.round().clip(1, 5)


def with_unanimous_stimuli(scores):
    """Two more stimuli, which every rater calls bad."""
    return np.vstack([scores, np.ones((2, scores.shape[1]))])


def with_an_early_leaver(scores):
    """r19 stops after eight stimuli, having strayed once each way."""
    scores = scores.copy()
    scores[8:, 19] = np.nan
    return scores


def on_the_limit():
    """Four of five raters agree, and the fifth is one level away. That is exactly two SDs from the mean."""
    rows = []
    for low in (1, 2, 3, 4):
        rows.append([low + 1, low, low, low, low])
        rows.append([low, low + 1, low + 1, low + 1, low + 1])
    return np.array(rows, dtype=float)


def ask_r(rscript, study):
    """The answers by model and field. A field is one value, or a value for each name."""
    answers = {}
    for line in output_of(rscript, HERE / "ask_r.R", study).splitlines():
        model, field, name, text = line.split("\t")
        is_text = model == "versions" or field == "call"
        value = text if is_text else float(text)
        fields = answers.setdefault(model, {})
        if name:
            fields.setdefault(field, {})[name] = value
        else:
            fields[field] = value
    return answers


def ask_sureal(python, study, model):
    return json.loads(output_of(python, HERE / "ask_sureal.py", study, model))


def output_of(*command):
    return subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True).stdout


def write_study(name, table):
    path = HERE / f"simulated_{name}.csv"
    table.to_csv(path, index=False, lineterminator="\n")
    return path


def write_answers(name, answers):
    (HERE / f"{name}.json").write_text(json.dumps(answers, indent=1) + "\n")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rscript", required=True, help="an Rscript that has ordinal and lme4")
    parser.add_argument("--sureal-python", required=True, help="a Python that has sureal")
    arguments = parser.parse_args()

    full = three_labs(24, lab_sizes=[6, 6, 6], least_completion=1, seed=0)
    unbalanced = three_labs(40, lab_sizes=[4, 8, 16], least_completion=0.3, seed=1)
    panel = careless_panel(seed=111)  # no score lies exactly on a limit of BT.500
    studies = {
        "full": full,
        "unbalanced": unbalanced,
        "repeats": with_repeats(full, seed=2),
        "careless": long_table(panel),
        "unanimous": long_table(with_unanimous_stimuli(panel)),
        "early_leaver": long_table(with_an_early_leaver(panel)),
        "on_the_limit": long_table(on_the_limit()),
    }
    paths = {name: write_study(name, table) for name, table in studies.items()}

    of_r = {name: ask_r(arguments.rscript, paths[name]) for name in ("full", "unbalanced")}
    write_answers("r", of_r)

    of_sureal = {}
    for name in ("full", "unbalanced", "repeats"):
        of_sureal[name] = ask_sureal(arguments.sureal_python, paths[name], "p913")
    for name in ("careless", "unanimous", "early_leaver", "on_the_limit"):
        of_sureal[name] = ask_sureal(arguments.sureal_python, paths[name], "bt500")
    write_answers("sureal", of_sureal)


if __name__ == "__main__":
    main()
