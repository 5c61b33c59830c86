"""The whole frozen fit, on simulated features."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
import torch

from dissensus.data.study import study_targets
from dissensus.fitting.stack import fit_stack
from dissensus.models.network import build_readout

from simulated_features import as_summary, features_of, fitter_for, histograms, study_of, trial

TRAIN = 150


def simulated(seed=0, images=400):
    """The features hold both the quality and how much viewers disagree."""
    rng = np.random.default_rng(seed)
    quality = rng.uniform(1.5, 4.5, images)
    divisive = rng.normal(size=images)
    return histograms(rng, quality, 0.7 * np.exp(0.3 * divisive), votes=60), features_of(rng, quality, divisive)


@pytest.mark.parametrize("head", ["gsd", "probit", "logit_logistic", "softmax", "threshold"])
def test_every_head_learns(head):
    table, features = simulated()
    found = trial(study_of(table), features, TRAIN, head)
    assert found.converged
    assert found.metrics["pooled"]["nll"] < found.metrics["baselines"]["constant"]["nll"] - 0.2
    assert found.metrics["pooled"]["hvos_auc"] > 0.9


def test_soft_labels_are_what_is_learnt():
    table, features = simulated()
    study = study_of(table)
    soft = replace(study, targets=study_targets(study.ratings, study.vos, soft=True))
    hard_fit, soft_fit = (trial(each, features, TRAIN) for each in (study, soft))
    assert soft_fit.metrics["pooled"]["hvos_auc"] > 0.9
    assert not np.allclose(soft_fit.predicted["p_hvos"], hard_fit.predicted["p_hvos"], atol=0.01)


@pytest.mark.parametrize("form", ["summary", "slider"])
def test_means_and_sds_are_learnt_on_any_scale(form):
    table, features = simulated()
    summary = as_summary(table)
    study = study_of(summary)
    if form == "slider":
        study = study_of(summary.assign(mos=25 * (summary["mos"] - 1), sd=25 * summary["sd"]), scale=(0, 100))
    metrics = trial(study, features, TRAIN).metrics
    for name in ("mos_rmse", "sd_rmse"):
        assert metrics["pooled"][name] < 0.6 * metrics["baselines"]["constant"][name]


def test_rounding_of_the_features_and_their_order_do_not_move_the_fit():
    """Two machines, or two batch sizes, must give one model: to within a thousandth of the scale."""
    table, features = simulated()
    study = study_of(as_summary(table))
    rng = np.random.default_rng(0)

    def mos(rows, noise):
        fitter = fitter_for(study, rows)
        rounded = features * (1 + noise * torch.tensor(rng.normal(size=features.shape), dtype=torch.float32))
        readout = build_readout(fitter.spec)
        readout.load_state_dict(fitter.fit(lambda at: rounded[rows[at]], study.targets.take(rows), rows).state)
        return readout(features)["mos"].detach()

    assert (mos(np.arange(TRAIN), 0) - mos(rng.permutation(TRAIN), 1e-6)).abs().max() < 0.004


def test_the_stack_weighs_any_members_by_their_left_out_error():
    generator = torch.Generator().manual_seed(0)
    targets, first_error, second_error, noise = torch.randn(4, 4000, 1, generator=generator)
    members = [
        SimpleNamespace(left_out=scores) for scores in (targets + first_error, targets + 2 * second_error, noise)
    ]
    stack = fit_stack(members, targets, np.arange(4000))
    # By Bayes' rule the precisions are 1, 1/4 and 0, beside the prior's 1.
    np.testing.assert_allclose(stack.weights[:, 0], [1 / 2.25, 0.25 / 2.25, 0], atol=0.02)
    assert (stack.left_out - targets).square().mean() == pytest.approx(1 / 2.25, abs=0.02)


def test_the_stacks_own_left_out_scores_are_no_better_than_those_of_new_images():
    """Twelve members that know nothing, on 15 contents of four like images."""
    errors = []
    for seed in range(30):
        values = torch.randn(13, 15, 1, generator=torch.Generator().manual_seed(seed)).repeat_interleave(4, dim=1)
        members = [SimpleNamespace(left_out=scores) for scores in values[1:]]
        stack = fit_stack(members, values[0], np.arange(60) // 4)
        errors.append((stack.left_out - values[0]).square().mean() / values[0].square().mean())
    assert np.mean(errors) > 1
