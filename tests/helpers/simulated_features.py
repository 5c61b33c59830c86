"""The frozen fit and its evaluation on simulated features, where the truth is known and no image is needed."""

from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import torch

import dissensus
from dissensus.data.study import Study, study_targets
from dissensus.evaluation.folds import Fold
from dissensus.evaluation.quality_only import HeldOut
from dissensus.evaluation.results import summarise
from dissensus.fitting.losses import LossWeights, loss_scale
from dissensus.fitting.readout import LinkFitter
from dissensus.images.resize import Resize
from dissensus.models.backbones.factory import inspect_backbone
from dissensus.models.encoder.views import ViewSpec
from dissensus.models.network import build_readout
from dissensus.models.outputs import as_arrays, in_order
from dissensus.stats.vos.labels import compute_vos
from dissensus.training.blueprint import model_spec
from dissensus.workflows.scoring import beside_baselines, given_true_mos


@cache
def _view():
    return ViewSpec(inspect_backbone("test_resnet"), None)


def histograms(rng, latent, sigma, votes=100, cuts=(1.5, 2.5, 3.5, 4.5), **columns):
    """Votes from a normal distribution about each latent quality, as a histogram table."""
    noise = np.reshape(sigma, (-1, 1)) * rng.normal(size=(len(latent), votes))
    levels = np.searchsorted(cuts, latent[:, None] + noise)  # (stimuli, votes), counted from 0
    names = [f"s{i}" for i in range(len(latent))]
    table = {"stimulus": names, **columns}
    for level in range(len(cuts) + 1):
        table[f"count{level + 1}"] = (levels == level).sum(axis=1)
    return pd.DataFrame(table)


def as_summary(table):
    count_columns = table.filter(regex=r"^count\d").columns
    counts = table[count_columns].to_numpy()
    levels = np.arange(1, counts.shape[1] + 1)
    n = counts.sum(axis=1)
    mos = counts @ levels / n
    squared_deviations = (levels - mos[:, None]) ** 2
    sd = np.sqrt((counts * squared_deviations).sum(axis=1) / (n - 1))
    return table.drop(columns=count_columns).assign(mos=mos, sd=sd, n=n)


def study_of(table, content=None, **reader):
    ratings = dissensus.read_ratings(table, **{"scale": (1, 5)} | reader)
    vos = compute_vos(ratings)
    rows = np.arange(len(ratings.stimuli))
    names = list(ratings.stimuli)
    content = rows if content is None else content
    sizes = np.full(len(rows), 64)
    return Study(ratings, vos, rows, list(map(Path, names)), names, sizes, content, study_targets(ratings, vos))


def features_of(rng, *signals, noise=0.3):
    """Each signal is spread over all the features of a tiny backbone, beneath noise."""
    width = sum(3 * channels for channels in _view().backbone.taps.values())
    mixed = np.column_stack(signals) @ rng.normal(size=(len(signals), width))
    pooled = 10 + mixed + noise * rng.normal(size=mixed.shape)
    return torch.tensor(np.column_stack([pooled, np.full(len(pooled), 8.0)]), dtype=torch.float32)


@dataclass
class Trial:
    readout: torch.nn.Module
    predicted: dict
    metrics: dict
    converged: bool


def fitter_for(study, rows, head="gsd", views=None):
    spec = model_spec(study, views or [_view()], head, group_aware=True, resize=Resize(64, False))
    return LinkFitter(spec, LossWeights(0.25, 0.25, *loss_scale(study.targets.take(rows))))


@torch.no_grad()
def trial(study, features, train, head="gsd", resamples=1, views=None):
    """Fit to the first `train` images as a frozen model is fitted, and evaluate on the others."""
    seen_rows, test_rows = study.rows[:train], study.rows[train:]
    seen = study.targets.take(seen_rows)
    test = study.targets.take(test_rows)
    fitter = fitter_for(study, seen_rows, head, views)
    fit = fitter.fit(lambda rows: features[rows], seen, study.content[seen_rows])
    readout = build_readout(fitter.spec)
    readout.load_state_dict(fit.state)

    held_out = HeldOut(as_arrays(in_order(readout.from_scores(fit.scores))), seen)
    predicted = as_arrays(in_order(readout(features[test_rows])))
    predictions = beside_baselines(predicted, seen, held_out, test)
    predictions |= given_true_mos(readout, predicted, seen, test)
    metrics = summarise(study, [Fold(0, 0, test_rows, predictions)], resamples, 0)
    return Trial(readout, predicted, metrics, fit.converged)
