import numpy as np
import pandas as pd
import pytest

import dissensus
from dissensus import InputError, read_ratings, stats
from dissensus.report.study.sentences import study_sentences

from studies import histogram_table, two_labs

pytestmark = pytest.mark.slow

TAUS = ["tau1", "tau2", "tau3", "tau4"]


def said(analysis):
    return " ".join([*study_sentences(analysis), *analysis.summary["warnings"]])


@pytest.fixture(scope="module")
def mixed():
    return dissensus.analyze(two_labs(0.6), group="lab", mixed=True)


def test_tables_iii_and_vi(mixed):
    long = two_labs(0.6)
    groups = mixed.tables["groups"].set_index("group")
    sizes = long.groupby("lab").agg(n=("score", "size"), raters=("rater", "nunique"), stimuli=("stimulus", "nunique"))
    assert groups[list(sizes)].to_dict() == sizes.to_dict()
    observed = long["score"].isin([1, 5]).groupby(long["lab"]).mean()
    np.testing.assert_allclose(groups["extreme_observed"], observed)
    np.testing.assert_allclose(groups["extreme_mixed"], observed, atol=0.02)


def test_the_effects_follow_each_stimulus_and_rater(mixed):
    long = two_labs(0.6)
    effects = mixed.tables["mixed_effects"].set_index(["kind", "name"])
    assert effects.loc["stimulus", "estimate"].corr(long.groupby("stimulus")["score"].mean()) > 0.98
    beyond_the_lab = long["score"] - long.groupby("lab")["score"].transform("mean")
    assert effects.loc["rater", "estimate"].corr(beyond_the_lab.groupby(long["rater"]).mean()) > 0.98
    assert len(effects) == 60 + 40


def test_each_target_belongs_to_its_stimulus_and_group(mixed):
    targets = mixed.tables["group_targets"].set_index(["stimulus", "group"])
    expected_score = targets[["p1", "p2", "p3", "p4", "p5"]] @ np.arange(1, 6)
    long = two_labs(0.6).rename(columns={"lab": "group"})
    observed = long.groupby(["stimulus", "group"])["score"].mean()
    assert (expected_score - observed).abs().mean(skipna=False) < 0.15


def test_the_share_of_variance_between_groups(mixed):
    long = two_labs(0.6)
    stimulus_mean = long.groupby("stimulus")["score"].transform("mean")
    lab_mean = long.groupby(["stimulus", "lab"])["score"].transform("mean")
    between = np.sum((lab_mean - stimulus_mean) ** 2)
    total = np.sum((long["score"] - stimulus_mean) ** 2)
    assert mixed.summary["thresholds"]["between_share"] == pytest.approx(between / total)


def test_the_papers_intervals_stand_beside_the_valid_ones(mixed):
    groups = mixed.tables["groups"]
    np.testing.assert_allclose(groups["tau2_paper_high"] - groups["tau2_paper"], 1.96 * groups["tau2_se"])
    assert (groups["tau2_high"] - groups["tau2"] > 1.3 * 1.96 * groups["tau2_se"]).all()
    assert "use the scale differently (p" in said(mixed)


def test_no_lapse():
    ratings = stats.simulate_countries("nivd", stimuli=60).ratings
    free = dissensus.analyze(ratings)
    fixed = dissensus.analyze(ratings, no_lapse=True)
    assert not fixed.tables["groups"].filter(like="lapse").any(axis=None)
    assert fixed.summary["thresholds"]["log_likelihood"] < free.summary["thresholds"]["log_likelihood"]
    assert free.summary["thresholds"]["groups_differ"]["df"] == 18
    assert fixed.summary["thresholds"]["groups_differ"]["df"] == 15
    with pytest.raises(InputError, match="exclude each other"):
        dissensus.analyze(ratings, no_lapse=True, shared_lapse=True)


def test_a_balanced_subset_is_fitted_and_written(tmp_path, cli):
    long = two_labs(0.6)
    long.loc[long["rater"].isin(["user1", "user2", "user3"]), "lab"] = "west"
    long.to_csv(tmp_path / "r.csv", index=False)
    flags = ["--group", "lab", "--mixed", "--no-rater-effect", "--balanced", "20", "--balanced-groups", "north,south"]
    assert cli("analyze", tmp_path / "r.csv", *flags, "--out", tmp_path / "out")[0] == 0

    subset = read_ratings(tmp_path / "out/balanced_ratings.csv", group="group")
    assert len(subset.stimuli) == 20
    assert sorted(subset.groups) == ["north", "south"]
    written = pd.read_csv(tmp_path / "out/mixed.csv", index_col="group").loc[subset.groups]
    np.testing.assert_allclose(written[TAUS], stats.fit_mixed(subset, rater_effect=False).tau, atol=1e-3)
    groups = pd.read_csv(tmp_path / "out/groups.csv", index_col="group")
    assert groups["balanced_n"].dropna().to_dict() == {"north": 20 * 17, "south": 20 * 20}


def test_without_rater_ids_there_is_no_verdict():
    labs = two_labs(0.6).groupby("lab")
    counts = pd.concat(histogram_table(rows).assign(lab=lab) for lab, rows in labs)
    analysis = dissensus.analyze(counts, group="lab")
    assert analysis.summary["thresholds"]["groups_differ"]["unit"] == "ratings"
    assert "cannot be tested without rater ids" in said(analysis)
    assert "Do not publish them" in said(analysis)


def test_a_group_of_one_rater_has_no_intervals():
    long = two_labs()
    long.loc[long["rater"] == "user1", "lab"] = "alone"
    analysis = dissensus.analyze(long, group="lab")
    blank = analysis.tables["groups"].set_index("group")[["tau2_low", "sigma_high", "tau2_clustered_se"]].isna()
    assert blank.sum(axis=1).to_dict() == {"alone": 3, "north": 0, "south": 0}
    assert "one rater each, and so no intervals: alone" in said(analysis)


def test_three_raters_a_group_are_too_few_to_tell():
    long = two_labs(0.6).query("rater in ['user1', 'user2', 'user3', 'user21', 'user22', 'user23']")
    text = said(dissensus.analyze(long, group="lab"))
    assert "Too few raters to tell" in text
    assert "Too few votes a stimulus to tell" in text


def test_copies_of_the_votes_add_no_certainty():
    long = two_labs(0.6, stimuli=30)
    once = dissensus.analyze(long, group="lab", gof=True, mixed=True)
    thrice = dissensus.analyze(pd.concat([long] * 3), group="lab", gof=True, mixed=True)
    for column in ("psi_low", "rho_high", "vos_low", "gof_p", "p_hvos_new_panel", "recovered_mos_high"):
        np.testing.assert_allclose(thrice.stimuli[column], once.stimuli[column], atol=0.005, err_msg=column)
    columns = {"groups": "tau2_low", "mixed": "tau2_high", "extremes": "wald_low", "group_differences": "p_value"}
    for table, column in columns.items():
        np.testing.assert_allclose(thrice.tables[table][column], once.tables[table][column], atol=0.02, err_msg=table)
    assert thrice.stimuli["gof_p_paper"].mean() < once.stimuli["gof_p"].mean() / 2
