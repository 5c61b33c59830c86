import numpy as np
import pandas as pd
import pytest
from scipy import stats

from dissensus.evaluation.intervals import Resampled, few_contents_note


@pytest.mark.parametrize("contents", [8, 20, 500])
def test_for_a_mean_the_interval_and_the_p_value_are_students(contents):
    values = np.random.default_rng(0).normal(size=contents)
    values += 2 * stats.sem(values) - values.mean()
    quantiles = np.arange(0.5, 40_000) / 40_000
    resampled_means = stats.norm.ppf(quantiles, values.mean(), stats.sem(values, ddof=0))
    found = Resampled({"mean": values.mean()}, pd.DataFrame({"mean": resampled_means}), contents)
    zero = Resampled({"mean": 0}, pd.DataFrame({"mean": 0 * resampled_means}), contents)
    expected = stats.ttest_1samp(values, 0)
    np.testing.assert_allclose(found.intervals()["mean"], expected.confidence_interval(), atol=1e-3)
    assert found.minus(zero)["mean"]["p_value"] == pytest.approx(expected.pvalue, abs=1e-3)


def test_few_contents_get_a_note_and_so_do_many_if_one_is_most_of_the_study():
    assert few_contents_note(np.arange(300) % 100) is None
    assert "only 30 contents" in few_contents_note(np.arange(300) % 30)
    assert "only 10 contents" in few_contents_note(np.arange(300) % 10)
    assert "only 2 contents" in few_contents_note(np.arange(300).clip(max=50))
