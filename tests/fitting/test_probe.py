import numpy as np
import pytest
import torch
from sklearn.kernel_ridge import KernelRidge
from sklearn.linear_model import Ridge

from dissensus.fitting import probe as probe_fit
from dissensus.fitting import ridge, streamed_ridge
from dissensus.fitting.nystrom import Landmarks
from dissensus.models.readout.probe import Probe


@pytest.fixture(params=["exact", "streamed"])
def _either_solver(request, monkeypatch):
    torch.manual_seed(0)
    if request.param == "streamed":
        monkeypatch.setattr(probe_fit, "MAX_EXACT", 10)
        monkeypatch.setattr(probe_fit, "LANDMARKS", 100)
        monkeypatch.setattr(streamed_ridge, "_CHUNK", 37)


def fit(parts, features, targets, content):
    targets = targets - targets.mean(dim=0)
    probe = Probe(parts, [[block] for block in range(len(parts))], targets.shape[1])
    return probe, probe_fit.fit_probe(probe, lambda rows: features[rows], targets, content)[:, :-1]


def correlation(first, second):
    return np.corrcoef(first.detach().ravel(), second.ravel())[0, 1]


def test_the_closed_form_equals_refitting_without_each_content(monkeypatch):
    monkeypatch.setattr(ridge, "PENALTIES", [3.0])
    rng = np.random.default_rng(0)
    x = rng.normal(size=(30, 50))
    y = rng.normal(size=(30, 2))
    content = rng.integers(0, 12, 30)
    kernel = x @ x.T + ridge._INTERCEPT_VARIANCE
    expected = np.empty_like(y)
    for out in (content == value for value in np.unique(content)):
        to_kept = kernel[:, ~out]
        model = KernelRidge(3.0, kernel="precomputed").fit(to_kept[~out], y[~out])
        expected[out] = model.predict(to_kept[out])
    found = ridge.kernel_ridge(torch.tensor(x @ x.T), torch.tensor(y), content)[1]
    np.testing.assert_allclose(found, expected, atol=1e-7)


def test_the_streamed_fit_equals_scikit_learns_on_all_rows_and_without_each_fold(monkeypatch):
    monkeypatch.setattr(streamed_ridge, "_PENALTIES", [3.0])
    monkeypatch.setattr(streamed_ridge, "_CHUNK", 16)
    torch.manual_seed(0)
    x = 1 + torch.randn(200, 12)
    y = torch.randn(200, 2)
    y -= y.mean(dim=0)
    content = np.random.default_rng(0).integers(0, 40, 200)
    landmarks = Landmarks(x[:30], [torch.arange(12)])
    (found,) = streamed_ridge.streamed_ridge(lambda rows: x[rows], landmarks, y, content)
    whole = Ridge(3.0).fit(x, y)
    np.testing.assert_allclose(found.weight, whole.coef_, atol=1e-4)
    np.testing.assert_allclose(found.bias, whole.intercept_, atol=1e-4)

    fold = streamed_ridge._assign_folds(content)
    assert all(len(set(fold[content == value])) == 1 for value in content)
    for out in (fold == number for number in range(5)):
        centred = y[~out] - y[~out].mean(dim=0)
        expected = Ridge(3.0).fit(x[~out], centred).predict(x[out])
        np.testing.assert_allclose(found.left_out[out], expected, atol=1e-3)


def test_the_streamed_fit_finds_what_lies_outside_the_landmarks_span(monkeypatch):
    monkeypatch.setattr(probe_fit, "MAX_EXACT", 10)
    monkeypatch.setattr(probe_fit, "LANDMARKS", 30)
    torch.manual_seed(0)
    features = 10 + torch.randn(4000, 201)
    targets = features[:, :200].sum(dim=1, keepdim=True) / 14
    probe = Probe([[100, 100]], [[0, 1], [1]], 1)
    centred = targets[:3000] - targets[:3000].mean()
    held_out = probe_fit.fit_probe(probe, lambda rows: features[rows], centred, np.arange(3000))[:, 0]
    assert correlation(held_out, centred) > 0.9  # within the span it would be about the root of 30 / 200
    assert correlation(probe(features[3000:])[:, 0], targets[3000:]) > 0.9


@pytest.mark.usefixtures("_either_solver")
def test_held_out_scores_say_nothing_of_targets_that_only_a_content_shares():
    content = np.arange(600) // 3
    features = torch.rand(200, 301)[content] + 0.01 * torch.rand(600, 301)
    targets = torch.randn(200, 4)[content]
    _, without_content = fit([[100], [200]], features, targets, content)
    _, without_image = fit([[100], [200]], features, targets, np.arange(600))
    assert abs(correlation(without_content, targets)) < 0.15
    assert correlation(without_image, targets) > 0.7


@pytest.mark.usefixtures("_either_solver")
def test_a_part_of_noise_does_not_spoil_a_part_that_knows():
    features = 5 + torch.randn(1300, 431)
    signal = features[:, :30].sum(dim=1, keepdim=True) / 5
    targets = signal + 0.3 * torch.randn(1300, 1)

    def on_new_images(parts):
        probe, _ = fit(parts, features[:150], targets[:150], np.arange(150))
        return correlation(probe(features[150:])[:, 0], targets[150:])

    assert on_new_images([[30], [400]]) > 0.92
    assert on_new_images([[430]]) < 0.7
