"""Published files, as their authors saved them."""

import pytest

from dissensus import read_ratings

from studies import real

ANSWERS = {  # stimuli, raters, ratings, mean
    "avt-images/per_user.csv": (371, 21, 7791, 2.665126),
    "avt-images/lab_and_crowd.csv": (371, 258, 29424, 2.205241),
    "koniq/koniq10k_distributions_sets.csv": (10073, None, 1078154, 3.161342),
    "gsd-paper/hdtv1_results.csv": (168, 24, 4032, 3.008681),
    "gsd-paper/hdtv1_exp1_scores_pp_plot_ready.csv": (168, None, 4032, 3.008681),
    "gsd-paper/its4s2_results.csv": (1429, 16, 22864, 3.254767),
    "gsd-paper/agh_ntia_results.csv": (114, 29, 7076, 3.561758),
    "groups/ccriq.csv": (784, 53, 23166, 2.905206),
    "groups/vcc2020.csv": (6090, 594, 56110, 2.940242),
    "as-saved/avrateng_export.csv": (371, 21, 7793, 2.665212),
    "as-saved/cs401_ratingsPerUser.csv": (48, 68, 10412, 3.288609),
    "as-saved/cs401_ratingsPerCondition.csv": (48, None, 10412, 3.288609),
    "as-saved/cs401_summaryPerCondition.csv": (48, None, 10412, 3.288609),
    "as-saved/webmushra_export.csv": (24, 17, 408, 2.933824),
    "as-saved/hd_uhd_results.csv": (64, 30, 1920, 0.381771),
    "as-saved/CCRIQ_Primary_Study_data_3labs.xlsx": (392, 53, 23166, 2.905206),
    "as-saved/hdtv5_sujson.json": (168, 24, 4032, 3.266121),
    "as-saved/p910_sample_data.csv": (79, 26, 2053, 3.544082),
}


@pytest.mark.parametrize("name", ANSWERS)
def test_counts_and_mean(name):
    where = "rating_type=7" if "hd_uhd" in name else None
    facts = read_ratings(real(name), where=where).describe()
    sizes = (facts["stimuli"], facts["raters"], facts["ratings"])
    assert (*sizes, round(facts["mean"], 6)) == ANSWERS[name]
