import numpy as np
import pytest
from scipy.stats import ttest_ind

from dissensus.stats.common.sandwich import clustered_variance


def test_the_difference_of_two_means_gets_welchs_error_and_degrees_of_freedom():
    few = np.array([1.0, 4.0, 8.0])
    many = np.array([2.0, 3.0, 3.0, 5.0, 6.0, 9.0])
    influence_of_few = (few - few.mean()) / len(few)
    influence_of_many = (many.mean() - many) / len(many)
    influence = np.concatenate([influence_of_few, influence_of_many])
    stratum = np.repeat([0, 1], [len(few), len(many)])

    variance = clustered_variance(influence[:, None], np.ones(len(influence)), stratum)

    welch = ttest_ind(few, many, equal_var=False)
    assert (few.mean() - many.mean()) / variance.se[0] == pytest.approx(welch.statistic)
    assert variance.degrees_of_freedom[0] == pytest.approx(welch.df)
