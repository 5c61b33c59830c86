import json
import shutil
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import torch
from PIL import Image
from scipy.stats import spearmanr
from sklearn.metrics import roc_auc_score

import dissensus
from dissensus import InputError
from dissensus.training.runs import recipes
from dissensus.workflows.config import settings_from
from dissensus.workflows.evaluate import _fit_and_test, plan_folds
from dissensus.workflows.setup import choose_blueprint, load_study, started_run

from studies import overrides, summary_table, words

pytestmark = pytest.mark.slow


def test_results_follow_from_the_predictions(study, evaluation):
    metrics = json.loads((evaluation / "metrics.json").read_text())
    predicted = pd.read_csv(evaluation / "predictions.csv")
    truth = dissensus.analyze(study / "ratings.csv").stimuli
    assert list(predicted["stimulus"]) == list(truth["stimulus"])
    assert predicted.groupby(np.arange(72) // 4)["fold"].nunique().max() == 1
    pooled = metrics["pooled"]
    baselines = metrics["baselines"]
    assert pooled["mos_srcc"] == pytest.approx(spearmanr(predicted["mos"], truth["mos"])[0])
    assert pooled["hvos_auc"] == pytest.approx(roc_auc_score(truth["hvos"], predicted["p_hvos"]))
    assert pooled["mos_coverage"] == truth["mos"].between(predicted["mos_low"], predicted["mos_high"]).mean()
    assert pooled["sd_bias"] == pytest.approx((predicted["sd"] - truth["sd"]).mean(), abs=1e-6)
    for _, fold in predicted.groupby("fold"):
        seen = truth.drop(fold.index)
        tested = truth.loc[fold.index]
        cubic = np.polyfit(seen["mos"], seen["vos"], 3)
        within_range = tested["mos"].clip(seen["mos"].min(), seen["mos"].max())
        expected_vos = np.polyval(cubic, within_range)
        np.testing.assert_allclose(fold["observed_excess"], tested["vos"] - expected_vos, atol=1e-6)
    assert pooled["vos_excess_srcc"] == pytest.approx(
        spearmanr(predicted["vos_excess"], predicted["observed_excess"])[0]
    )
    assert pooled["mos_srcc"] > 0.9
    assert pooled["hvos_auc"] > 0.95 > baselines["oracle"]["hvos_auc"]  # colour is planted, and MOS does not tell it
    assert predicted["p_hvos"].mean() == pytest.approx(truth["hvos"].mean(), abs=0.04)
    assert (baselines["constant"]["hvos_auc"], baselines["constant"]["hvos_recall"]) == (0.5, 0)
    assert metrics["intervals"]["vos_srcc"][0] < pooled["vos_srcc"] < metrics["intervals"]["vos_srcc"][1]
    assert metrics["ceiling"]["mos_srcc"] > metrics["ceiling"]["vos_srcc"] > 0.8
    assert {"seed", "config", "versions", "data"} <= json.loads((evaluation / "run.json").read_text()).keys()
    assert pd.read_csv(evaluation / "logs/fold0/version_0/metrics.csv")["train_loss"].is_monotonic_decreasing


def test_a_slider_with_soft_labels_trains(study, tmp_path):
    long = pd.read_csv(study / "ratings.csv")
    jitter = np.resize([-1.5, 0, 1.5, 1, -1], len(long))
    long.assign(score=24 * long.score - 22 + jitter).to_csv(tmp_path / "r.csv", index=False)
    metrics = dissensus.evaluate(overrides(study, tmp_path, data__ratings=tmp_path / "r.csv", model__labels="soft"))
    for name in ("mos_rmse", "sd_rmse"):
        assert metrics["pooled"][name] < 0.75 * metrics["baselines"]["constant"][name]
    assert metrics["pooled"]["hvos_auc"] > 0.9
    assert not metrics["warnings"]


def test_a_summary_table_with_groups_trains_each_groups_mos_and_sd(study, tmp_path):
    cells = pd.read_csv(study / "ratings.csv").groupby(["stimulus", "panel"])["score"]
    table = cells.agg(mos="mean", sd="std", n="size").reset_index().drop(index=[0, 7])
    table.to_csv(tmp_path / "r.csv", index=False)
    settings = overrides(study, tmp_path, data__ratings=tmp_path / "r.csv", data__group="panel")
    model = dissensus.train(settings)
    scored = dissensus.evaluate(settings | {"trained": model, "data.where": "panel=lab"})["groups"]
    for panel, rated in table.groupby("panel"):
        images = [study / f"images/{name}.png" for name in rated["stimulus"]]
        predicted = dissensus.load(model).predict(images, panel)
        errors = predicted[["mos", "sd"]] - rated[["mos", "sd"]].to_numpy()
        assert (errors.mean().abs() < 0.05).all()
        assert (errors.std() < 0.7 * rated[["mos", "sd"]].std()).all()
    rmse_of_lab = np.sqrt((errors["mos"] ** 2).mean())  # the lab is the last panel
    assert scored["lab"]["mos_rmse"] == pytest.approx(rmse_of_lab, abs=1e-3)
    with pytest.raises(InputError, match="thresholds needs votes"):
        dissensus.train(settings | {"model": "thresholds", "overwrite": True})


def test_the_card_has_the_figures_and_the_verdict_of_a_cross_validation(model, evaluation):
    metrics = json.loads((evaluation / "metrics.json").read_text())
    held_out = dissensus.load(model).config["provenance"]["held_out"]
    assert {name: held_out[name] for name in metrics["pooled"]} == pytest.approx(metrics["pooled"], abs=1e-4)
    assert len(held_out["verdict"]) == 4
    for sentence in held_out["verdict"]:
        claim = sentence.partition(":")[0]
        assert claim.startswith("The model can ")
        assert claim in (model / "README.md").read_text()
        assert claim in (evaluation / "report.html").read_text()


def test_a_model_that_loses_to_the_constant_says_so(study, tmp_path, cli):
    settings = overrides(study, tmp_path, model__loss="own_parts.ShiftedLoss")
    for command in ("train", "evaluate"):
        status, output, error = cli(command, *words(settings))
        assert (status, "worse than a constant" in output + error) == (0, True)
    constant = json.loads((tmp_path / "metrics.json").read_text())["baselines"]["constant"]
    assert f"{constant['mos_rmse']:.3f}" in next(line for line in output.splitlines() if "MOS RMSE" in line)
    assert "worse than a constant" in (tmp_path / "model/README.md").read_text()
    assert "worse than a constant" in (tmp_path / "report.html").read_text()


def test_the_figure_draws_each_interval_about_its_image(evaluation):
    predicted, observed = (pd.read_csv(evaluation / name) for name in ("predictions.csv", "targets.csv"))
    order = predicted["mos"].argsort(kind="stable")
    axes = dissensus.figures.mos_intervals(evaluation).axes[0]
    np.testing.assert_allclose(axes.lines[0].get_ydata(), observed["mos"][order])
    corners = axes.collections[0].get_paths()[0].vertices
    last = corners[corners[:, 0] == 72, 1]
    best = predicted.loc[order.iloc[-1]]
    np.testing.assert_allclose([last.min(), last.max()], [best["mos_low"], best["mos_high"]])


def test_groups_are_predicted_better_than_by_a_pooled_model(study, tmp_path):
    def by_group(group_aware):
        more = {"data__group": "panel", "model__group_aware": group_aware, "cv__split": "set"}
        settings = overrides(study, tmp_path / str(group_aware), **more)
        return dissensus.evaluate(settings)["groups"]

    aware = by_group(group_aware=True)
    pooled = by_group(group_aware=False)
    for group in ("lab", "crowd"):
        assert aware[group]["nll"] < pooled[group]["nll"] - 0.03


@contextmanager
def run_with_replaced_images(settings, whole, split, rows, folder):
    """A run in which the images and targets of `rows` are copies of training ones."""
    source = np.arange(len(whole.rows))
    source[rows] = split.train[: len(rows)]
    images = [whole.images[row] for row in source]
    digests = [whole.digests[row] for row in source]
    changed = replace(whole, targets=whole.targets.take(source), images=images, digests=digests)
    blueprint = choose_blueprint(changed, [split], settings)
    with started_run(changed, [split], blueprint, settings, folder) as run:
        recipes.prepare(run)
        yield run


def test_no_baseline_learns_from_the_test_fold(study, tmp_path):
    """Replacing some test images leaves every predictor's outputs for the others as they were."""
    settings = settings_from(overrides(study, tmp_path))
    whole = load_study(settings)
    job = plan_folds(whole, settings)[0]
    replaced = 15

    def predictions(name, rows):
        with run_with_replaced_images(settings, whole, job.split, rows, tmp_path / name) as run:
            return _fit_and_test(run, job).predictions

    original = predictions("original", [])
    changed = predictions("changed", job.split.test[:replaced])
    assert original.keys() == {"model", "known_mos", "constant", "mos_only", "oracle"}
    assert not np.array_equal(changed["oracle"]["vos"], original["oracle"]["vos"])
    for predictor, outputs in original.items():
        for name, values in outputs.items():
            kept = changed[predictor][name][replaced:]
            np.testing.assert_array_equal(kept, values[replaced:], err_msg=f"{name} of {predictor}")


@pytest.mark.parametrize(
    "more",
    [
        {},
        {"data__group": "panel"},
        {"model__finetune": True, "trainer__max_epochs": 2},
        {"model": "classifier", "trainer__max_epochs": 3},
    ],
    ids=str,
)
def test_nothing_is_fitted_on_the_test_fold(study, tmp_path, more):
    """Other images and targets in the test fold leave every fitted number as it was. In validation, they do not."""
    settings = settings_from(overrides(study, tmp_path, **more))
    whole = load_study(settings)
    split = plan_folds(whole, settings)[0].split

    def fitted(name, rows):
        with run_with_replaced_images(settings, whole, split, rows, tmp_path / name) as run:
            module = recipes.fit(run, split, 0, "fit").module
        return torch.cat([tensor.flatten() for tensor in module.state_dict().values()])

    original = fitted("original", [])
    assert torch.equal(original, fitted("test", split.test[:15]))
    assert not torch.equal(original, fitted("validation", split.validation[:15]))


def test_the_cache_follows_content_weights_and_preprocessing(study, evaluation, tmp_path, monkeypatch, caplog):
    caplog.set_level("INFO", "dissensus")
    images = shutil.copytree(study / "images", tmp_path / "moved")
    with monkeypatch.context() as patch:
        patch.setattr("timm.create_model", None)  # so that any look at the backbone fails
        dissensus.evaluate(overrides(study, tmp_path / "again", data__images=images))
    before, after = (
        pd.read_csv(out / "predictions.csv").drop(columns="image") for out in (evaluation, tmp_path / "again")
    )
    pd.testing.assert_frame_equal(before, after)
    Image.new("RGB", (40, 40)).save(images / "img003.png")
    for number, (more, computed) in enumerate(
        [({"data__images": images}, 1), ({"data__size": 39}, 72), ({"seed": 77}, 72)]
    ):
        caplog.clear()
        dissensus.evaluate(overrides(study, tmp_path / str(number), cv__fold=0, **more))
        assert f" {computed} to compute" in caplog.text


def test_separate_folds_merge_into_the_same_result(study, evaluation, tmp_path, monkeypatch):
    for fold in (2, 0, 1):
        assert dissensus.evaluate(overrides(study, tmp_path, cv__fold=fold)) is None
    with pytest.raises(InputError, match="unfinished run that differs in model.head"):
        dissensus.evaluate(overrides(study, tmp_path, model="probit"))
    monkeypatch.setattr(recipes, "fit", None)
    monkeypatch.setattr("timm.create_model", None)
    dissensus.evaluate(overrides(study, tmp_path))
    assert (tmp_path / "predictions.csv").read_text() == (evaluation / "predictions.csv").read_text()
    assert not list(tmp_path.glob("unfinished*"))


def test_fixed_split_and_repeats(study, tmp_path):
    stimuli = pd.read_csv(study / "stimuli.csv")
    dissensus.evaluate(overrides(study, tmp_path / "split", cv__split="set"))
    assert list(pd.read_csv(tmp_path / "split/predictions.csv")["stimulus"]) == list(
        stimuli["stimulus"][stimuli["set"] == "test"]
    )
    metrics = dissensus.evaluate(overrides(study, tmp_path / "repeats", cv__repeats=2))
    first, second = (repeat["mos_srcc"] for repeat in metrics["repeats"])
    assert first != second
    assert metrics["pooled"]["mos_srcc"] == pytest.approx((first + second) / 2)


def test_a_saved_model_on_another_scale(study, model, tmp_path):
    long = pd.read_csv(study / "ratings.csv")
    summary_table(long.assign(score=25 * (long.score - 1))).to_csv(tmp_path / "r.csv", index=False)
    metrics = dissensus.evaluate(overrides(study, tmp_path, data__ratings=tmp_path / "r.csv", trained=model))
    own = dissensus.load(model, precision="fp32").predict(study / "images")
    predicted = pd.read_csv(tmp_path / "predictions.csv")
    for name in ("mos", "mos_low"):
        np.testing.assert_allclose(predicted[name], 25 * (own[name] - 1), atol=1e-2)
    assert any("trained on 72 of these 72" in warning for warning in metrics["warnings"])


def test_a_saved_model_is_scored_on_the_test_set_only(study, model, tmp_path):
    dissensus.evaluate(overrides(study, tmp_path, trained=model, cv__split="set"))
    stimuli = pd.read_csv(study / "stimuli.csv").query("set == 'test'")
    assert list(pd.read_csv(tmp_path / "predictions.csv")["stimulus"]) == list(stimuli["stimulus"])


def test_a_distribution_over_other_categories_is_not_scored(study, model, tmp_path):
    long = pd.read_csv(study / "ratings.csv")
    long.assign(score=2 * long["score"] - 1).to_csv(tmp_path / "r.csv", index=False)
    nine_levels = {"data__ratings": tmp_path / "r.csv", "data__scale": [1, 9]}
    metrics = dissensus.evaluate(overrides(study, tmp_path, trained=model, **nine_levels))
    assert metrics["pooled"].keys().isdisjoint({"nll", "emd", "psi_rmse", "rho_rmse"})
    assert metrics["pooled"]["mos_rmse"] < metrics["baselines"]["constant"]["mos_rmse"] / 2
    assert any("5 categories and the study 9" in warning for warning in metrics["warnings"])


def test_a_column_of_scenes_that_the_folds_ignore_gets_a_warning(study, tmp_path):
    def warnings(content):
        return load_study(settings_from(overrides(study, tmp_path, data__content=content))).warnings

    assert any("data.content=scene" in warning for warning in warnings(None))
    assert not warnings("scene")


def test_compare(study, evaluation, tmp_path, cli):
    weak = dissensus.evaluate(overrides(study, tmp_path / "a_1", model="classifier", trainer__max_epochs=1))
    comparison = dissensus.compare([tmp_path / "a_1", evaluation], resamples=20)
    auc = comparison.differences.set_index("metric").loc["hvos_auc"]
    strong_auc = comparison.table["hvos_auc"].iloc[1]
    assert auc["difference"] == pytest.approx(strong_auc - weak["pooled"]["hvos_auc"])
    assert r"a\_1 & " in comparison.latex()
    assert cli("compare", evaluation, "--out", tmp_path / "table")[0] == 0
    assert f"{comparison.table['f1'].iloc[1]:.4f}" in (tmp_path / "table/table.md").read_text()
    predicted, observed = (pd.read_csv(evaluation / name) for name in ("predictions.csv", "targets.csv"))
    by_fold = []
    for _, fold in predicted.groupby("fold"):
        by_fold.append(spearmanr(fold["vos"], observed["vos"][fold.index]).statistic)
    cell = f"{np.mean(by_fold):.4f} ({np.std(by_fold, ddof=1):.4f})"
    assert cell in (tmp_path / "table/fold_means.md").read_text()
    dissensus.evaluate(overrides(study, tmp_path / "other", cv__folds=4))
    with pytest.raises(InputError, match="different folds"):
        dissensus.compare([evaluation, tmp_path / "other"])
