"""Our results on simulated studies, against the stored answers of R and SUREAL."""

import json
from pathlib import Path

import pandas as pd
import pytest

from dissensus import read_ratings, stats
from dissensus.compat.rater_flags import table_of_format_1
from dissensus.stats.raters.bt500 import count_strays
from dissensus.stats.raters.scores import single_scores

HERE = Path(__file__).parent
R = json.loads((HERE / "r.json").read_text())
SUREAL = json.loads((HERE / "sureal.json").read_text())

# Our optimiser stops within about a thousandth of a standard error of the maximum, and those are about 0.3 here.
ESTIMATE = {"abs": 3e-4}
LOG_LIKELIHOOD = {"abs": 1e-4}
# Our Hessian takes forward differences with a step of 0.001. Central ones would come within 1e-4 of R.
STANDARD_ERROR = {"rel": 2e-3}


def table_of(study):
    return pd.read_csv(HERE / f"simulated_{study}.csv")


def named(names, values):
    return dict(zip(names, values, strict=True))


def effects_of(fit, kind):
    rows = fit.effects[fit.effects["kind"] == kind]
    return named(rows["name"], rows["estimate"])


def by_lab_and_threshold(fit, values):
    """Values shaped (labs, thresholds), under the names that ask_r.R gives them."""
    result = {}
    for lab, row in zip(fit.groups, values, strict=True):
        for number, value in enumerate(row, 1):
            result[f"{lab} tau{number}"] = value
    return result


@pytest.mark.parametrize("study", ["full", "unbalanced"])
def test_random_stimuli_and_raters_against_clmm(study):
    expected = R[study]["clmm"]
    fit = stats.fit_mixed(read_ratings(table_of(study).drop(columns="lab")))
    thresholds = ["1|2", "2|3", "3|4", "4|5"]
    assert fit.converged
    assert named(thresholds, fit.tau[0]) == pytest.approx(expected["tau"], **ESTIMATE)
    assert named(thresholds, fit.tau_se[0]) == pytest.approx(expected["tau_se"], **STANDARD_ERROR)
    assert fit.sd == pytest.approx(expected["sd"], **ESTIMATE)
    assert fit.diagnostics["log_likelihood"] == pytest.approx(expected["log_likelihood"], **LOG_LIKELIHOOD)
    assert effects_of(fit, "stimulus") == pytest.approx(expected["stimulus"], **ESTIMATE)
    assert effects_of(fit, "rater") == pytest.approx(expected["rater"], **ESTIMATE)


@pytest.mark.parametrize("study", ["full", "unbalanced"])
def test_thresholds_per_group_against_clmm2(study):
    expected = R[study]["clmm2"]
    fit = stats.fit_mixed(read_ratings(table_of(study), group="lab"), rater_effect=False)
    assert fit.converged
    assert by_lab_and_threshold(fit, fit.tau) == pytest.approx(expected["tau"], **ESTIMATE)
    assert by_lab_and_threshold(fit, fit.tau_se) == pytest.approx(expected["tau_se"], **STANDARD_ERROR)
    assert fit.sd == pytest.approx(expected["sd"], **ESTIMATE)
    assert fit.diagnostics["log_likelihood"] == pytest.approx(expected["log_likelihood"], **LOG_LIKELIHOOD)
    assert effects_of(fit, "stimulus") == pytest.approx(expected["stimulus"], **ESTIMATE)


@pytest.mark.parametrize("study", ["full", "unbalanced"])
def test_extreme_responses_against_glmer(study):
    """`alpha_paper_se` is the model's own error, as in R. `alpha_se` allows for raters, and has no peer."""
    expected = R[study]["glmer"]
    fit = stats.fit_extremes(read_ratings(table_of(study), group="lab"), bootstrap=0)
    table = fit.table.set_index("group")
    assert table["alpha"].to_dict() == pytest.approx(expected["alpha"], **ESTIMATE)
    assert table["alpha_paper_se"].to_dict() == pytest.approx(expected["alpha_se"], **STANDARD_ERROR)
    assert fit.stimulus_sd == pytest.approx(expected["sd"]["stimulus"], **ESTIMATE)
    assert fit.log_likelihood == pytest.approx(expected["log_likelihood"], **LOG_LIKELIHOOD)


@pytest.mark.parametrize("study", ["full", "unbalanced", "repeats"])
def test_the_standards_rater_model_against_sureal(study):
    expected = SUREAL[study]["p913"]
    ratings = read_ratings(table_of(study))
    standard = stats.fit_rater_model(ratings).standard
    for field in ("score", "score_se"):
        assert named(ratings.stimuli, getattr(standard, field)) == pytest.approx(expected[field], abs=1e-7)
    for field in ("bias", "bias_se", "inconsistency"):
        assert named(ratings.raters, getattr(standard, field)) == pytest.approx(expected[field], abs=1e-7)


def bt500(study):
    """Our answer, in the form of SUREAL's: how often each rater strays, and who is rejected."""
    ratings = read_ratings(table_of(study))
    above, below = count_strays(single_scores(ratings))
    kept = stats.screen(ratings, "bt500").raters
    return named(ratings.raters, above + below), sorted(set(ratings.raters) - set(kept))


def test_bt500_against_sureal():
    expected = SUREAL["careless"]["bt500"]
    strays, rejected = bt500("careless")
    assert strays == expected["strays"]
    assert rejected == expected["rejected"] == ["r18", "r19"]


def test_a_score_exactly_on_the_limit_strays():
    """In exact arithmetic r00 strays on all eight stimuli. SUREAL loses one of them to rounding."""
    theirs = SUREAL["on_the_limit"]["bt500"]
    strays, rejected = bt500("on_the_limit")
    assert theirs["strays"]["r00"] == 7
    assert strays == theirs["strays"] | {"r00": 8}
    assert rejected == theirs["rejected"] == ["r00"]


def test_format_1_keeps_its_count_of_scores_on_the_limit():
    """Its rounding found only two of r00's eight strays, and none in the last six stimuli."""
    ratings = read_ratings(table_of("on_the_limit").query("stimulus >= 's02'"), scale=(1, 5))
    assert stats.rater_table(ratings)["bt500_rejected"].any()
    assert not table_of_format_1(ratings)["bt500_rejected"].any()


def test_unlike_sureal_we_count_nobody_as_straying_on_a_unanimous_stimulus():
    """The study is "careless" with two such stimuli. SUREAL counts every vote on them as both too high and too low."""
    without = SUREAL["careless"]["bt500"]
    theirs = SUREAL["unanimous"]["bt500"]
    for rater, count in without["strays"].items():
        assert theirs["strays"][rater] == count + 2 * 2
    assert len(theirs["rejected"]) > 15  # of 20

    strays, rejected = bt500("unanimous")
    assert strays == without["strays"]
    assert rejected == without["rejected"]


def test_unlike_sureal_we_judge_a_rater_on_their_own_ratings():
    """r19 strays twice in 8 ratings. SUREAL divides by all 40 stimuli, and 2 of 40 is not over 5%."""
    theirs = SUREAL["early_leaver"]["bt500"]
    strays, rejected = bt500("early_leaver")
    assert strays == theirs["strays"]
    assert strays["r19"] == 2
    assert "r19" not in theirs["rejected"]
    assert rejected == [*theirs["rejected"], "r19"]
