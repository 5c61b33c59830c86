"""A summary table with one row for each stimulus and group."""

import numpy as np
import pandas as pd
import pytest

import dissensus
from dissensus import InputError, read_ratings
from dissensus.stats import pool_groups

from studies import long_table, real


@pytest.fixture
def votes():
    table = long_table(raters=13)
    number = table["rater"].str.removeprefix("user").astype(int)
    bands = [number <= 6, number <= 10, number <= 12]
    country = np.select(bands, ["Japan", "Chile", "Peru"], "Kenya")
    return table.assign(country=country).query("not (stimulus == 'img003' and country == 'Chile')")


def summarised(votes):
    cells = votes.groupby(["stimulus", "country"], sort=False)["score"]
    return cells.agg(mos="mean", sd="std", n="size").reset_index()


@pytest.mark.parametrize("largest", [None, 1])
def test_it_gives_what_the_votes_themselves_give(votes, largest):
    found = pool_groups(read_ratings(summarised(votes), group="country", scale=(1, 5)), largest)
    for name, function in (("mos", "mean"), ("sd", "std"), ("n", "size")):
        np.testing.assert_allclose(getattr(found, name), votes.groupby("stimulus")["score"].agg(function))
    pooled = votes["country"].where(votes["country"].isin(found.groups), "Other")
    for ratings in (found, pool_groups(read_ratings(votes, group="country"), largest)):
        expected = votes.groupby(["stimulus", pooled])["score"].agg(["mean", "std"]).unstack()
        cells = ratings.group_summary
        np.testing.assert_allclose(cells.mos, expected["mean"][ratings.groups])
        several = cells.n > 1
        expected_sd = expected["std"][ratings.groups].to_numpy()
        np.testing.assert_allclose(cells.sd[several], expected_sd[several])


def test_one_file_for_each_group(votes, tmp_path):
    for country, table in summarised(votes).groupby("country"):
        table.drop(columns="country").to_csv(tmp_path / f"{country}.csv", index=False)
    found = read_ratings(str(tmp_path / "*.csv"), group="file", scale=(1, 5))
    assert list(found.groups) == ["Chile", "Japan", "Kenya", "Peru"]
    assert found.n.sum() == len(votes)


def test_what_is_unclear_is_refused_or_said(votes):
    table = summarised(votes).dropna()
    with pytest.raises(InputError, match="one row for each country. Pass --group country"):
        read_ratings(table, scale=(1, 5))
    japan_twice = pd.concat([table, table[:1].assign(country="JP")])
    with pytest.raises(InputError, match="'img000' has several rows for the group Japan"):
        read_ratings(japan_twice, group="country", scale=(1, 5))
    uncounted = read_ratings(table.drop(columns="n"), group="country", scale=(1, 5))
    assert "every group weighs the same" in uncounted.reading.warnings[0]
    np.testing.assert_allclose(uncounted.mos, table.groupby("stimulus")["mos"].mean())


@pytest.mark.parametrize("statistic", ["group_counts", "group_summary"])
def test_ratings_without_groups_say_how_to_get_them(votes, statistic):
    with pytest.raises(InputError, match="no groups.*--group COL"):
        getattr(read_ratings(votes), statistic)


def test_analyze_lists_the_groups_and_fits_no_thresholds(votes, tmp_path):
    summarised(votes).to_csv(tmp_path / "summary.csv", index=False)
    analysis = dissensus.analyze(tmp_path / "summary.csv", tmp_path / "out", group="country", scale=(1, 5))
    assert analysis.tables["group_targets"]["n"].sum() == len(votes)
    assert "need votes" in analysis.summary["omitted"]["latent"]


def test_bass():
    ratings = read_ratings(real("bass/arousal.csv"), group="country", scale=(1, 9))
    facts = ratings.describe()
    assert facts["ratings"] == 116_893
    assert facts["mean"] == pytest.approx(5.147263)
    np.testing.assert_allclose(ratings.group_summary.sd.mean(axis=0), [2.003, 1.691], atol=1e-3)
