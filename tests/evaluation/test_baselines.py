"""On simulated votes: what a model is set beside, and how a saved one is matched to another study."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from dissensus.evaluation.quality_only import from_mos
from dissensus.evaluation.results import ceiling
from dissensus.workflows.transfer import _for_the_studys_groups

from simulated_features import histograms, study_of


def test_a_baselines_label_does_not_depend_on_the_other_test_images():
    rng = np.random.default_rng(0)
    seen = study_of(histograms(rng, rng.normal(3, 1, 200), 0.7)).targets
    mos = np.linspace(1, 5, 81)
    together = from_mos(seen, mos)["hvos"]
    assert 0 < together.mean() < 1
    for rows in np.array_split(np.arange(len(mos)), 9):
        np.testing.assert_array_equal(from_mos(seen, mos[rows])["hvos"], together[rows])


def test_the_ceiling_is_that_of_the_tested_images():
    """The first half differs far less in quality than the second, so noise hides more of it."""
    rng = np.random.default_rng(0)
    quality = 3 + np.repeat([0.15, 1.0], 400) * rng.normal(size=800)
    study = study_of(histograms(rng, quality, 0.7, votes=20))
    for rows in np.split(study.rows, 2):
        reached_by_truth = np.corrcoef(quality[rows], study.targets.mos[rows])[0, 1]
        assert ceiling(study, rows, seed=0)["mos_plcc"] == pytest.approx(reached_by_truth, abs=0.06)


def test_a_saved_models_groups_are_matched_by_name():
    rng = np.random.default_rng(0)
    quality = rng.normal(3, 1, 20)
    tables = [histograms(rng, quality, 0.7, country=country) for country in ("Chile", "Japan", "Kenya")]
    study = study_of(pd.concat(tables), group="country")
    spec = SimpleNamespace(groups=["Japan", "Chile"])
    predicted = {"mos": np.array([3.0]), "group_mos": np.array([[2.0, 4.0]])}

    adapted, warnings = _for_the_studys_groups(predicted, spec, study)
    mos_of = dict(zip(study.ratings.groups, adapted["group_mos"][0], strict=True))
    assert mos_of == {"Japan": 2, "Chile": 4, "Kenya": 3}
    assert warnings == ["The model does not know the group Kenya, which gets its pooled distribution."]
