"""Many groups: the steps that scale give the direct ones' results, and too many are refused with a remedy."""

import re

import numpy as np
import pandas as pd
import pytest

import dissensus
from dissensus import InputError, Ratings, files, read_ratings, stats
from dissensus.stats.common import group_limits as limits
from dissensus.stats.common.fit_warnings import never_chosen
from dissensus.stats.common.groups import pool_groups
from dissensus.stats.group_tests import difference
from dissensus.stats.thresholds import cells, rater_gradients, scoring, system

from studies import long_table, overrides


def sites(groups, stimuli=30, raters=2):
    """Each group's raters see about half of the stimuli."""
    table = long_table(stimuli, groups * raters)
    table["site"] = [f"site{int(name[4:]) % groups}" for name in table["rater"]]
    return table.sample(frac=0.5, random_state=0)


@pytest.mark.parametrize("options", [{}, {"shared_lapse": True}, {"anchored": True}, {"lapse": False}])
def test_many_groups_step_without_a_dense_matrix_and_as_with_one(options, monkeypatch):
    counts = read_ratings(sites(40), group="site").group_counts
    defaults = {"shared_lapse": False, "anchored": False}
    problem = scoring.Problem(counts, **defaults | options)
    equations = problem.system(problem.start())
    with monkeypatch.context() as patch:
        patch.setattr(system.System, "_schur", None)
        iterated = equations.steps()
    monkeypatch.setattr(system, "MAX_DIRECT", 10**6)
    for part, direct in zip(iterated, equations.steps(), strict=True):
        np.testing.assert_allclose(part, direct, atol=1e-8)
    has_votes = counts.any(axis=2)
    assert len(problem.cells.group) == has_votes.sum() < has_votes.size


def test_the_size_of_the_pieces_changes_nothing(monkeypatch, tmp_path):
    ratings = read_ratings(sites(3, raters=8), group="site")
    whole = stats.fit_thresholds(ratings).table()
    files.write_csv(tmp_path / "whole.csv", whole)
    monkeypatch.setattr(cells, "BLOCK", 70)
    monkeypatch.setattr(rater_gradients, "BLOCK", 7)
    monkeypatch.setattr(rater_gradients, "_MAX_INFLUENCES", 150)
    monkeypatch.setattr(files, "_CSV_CELLS", 1)
    pd.testing.assert_frame_equal(stats.fit_thresholds(ratings).table(), whole, atol=1e-8)
    files.write_csv(tmp_path / "pieces.csv", whole)
    assert (tmp_path / "pieces.csv").read_text() == (tmp_path / "whole.csv").read_text()


def test_the_contrasts_of_raters_in_several_groups_are_those_of_the_whole_table():
    rng = np.random.default_rng(0)
    rater, group = np.nonzero(rng.random((30, 6)) < 0.5)
    rater = pd.factorize(rater)[0]
    values = rng.normal(size=(len(rater), 2))
    table = np.zeros((rater.max() + 1, 6, 2))
    table[rater, group] = values
    share = np.bincount(group)[:, None] / len(group)
    contrast = table - share * table.sum(axis=1, keepdims=True)
    standardised = contrast.sum(axis=0) / np.linalg.norm(contrast, axis=0)

    gradients = difference._Gradients(values, weight=np.ones(2), size=np.ones(len(rater)), rater=rater, group=group)
    observed = difference._flipped_within(gradients, rng)[0]
    assert observed == pytest.approx((standardised**2).sum())


@pytest.mark.parametrize(
    ("groups", "stimuli", "options", "limit"),
    [
        (1001, 4, {}, "1,000 on 5 levels"),
        (251, 4, {"mixed": True}, "250 for --mixed"),
        (251, 4, {"bayes": True}, "250 for --mixed and --bayes"),
        (501, 20_000, {}, "500 for 20,000 stimuli"),
    ],
)
def test_too_many_groups_are_refused_before_any_table_of_them(groups, stimuli, options, limit, monkeypatch):
    row = np.arange(2 * max(groups, stimuli))
    table = pd.DataFrame(
        {
            "stimulus": row % stimuli,
            "site": row % groups,
            "score": row % 5 + 1,
            "rater": row // 2,
        }
    )
    ratings = read_ratings(table, group="site")
    monkeypatch.setattr(Ratings, "group_counts", None)
    monkeypatch.setattr(Ratings, "group_summary", None)
    with pytest.raises(InputError, match=f"site has {groups:,} groups, past the limit of {limit}") as refusal:
        dissensus.analyze(ratings, **options)
    most = int(re.search(r"at most (\d+)", str(refusal.value))[1])
    limits.check_groups(pool_groups(ratings, most), mixed=bool(options))


def test_training_has_the_same_limit_and_remedy(study, tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_PARAMETERS", 72)
    table = pd.read_csv(study / "ratings.csv")
    table.assign(site="site of " + table["rater"]).to_csv(tmp_path / "r.csv", index=False)
    settings = overrides(study, tmp_path, data__ratings=tmp_path / "r.csv", data__group="site")
    with pytest.raises(InputError, match="24 groups, past the limit of 12.*data.max_groups=K"):
        dissensus.train(settings)
    model = dissensus.train(settings | {"data.max_groups": 11})
    assert len(dissensus.load(model).groups) == 12


def test_unused_categories_are_counted_once_they_are_many():
    ratings = read_ratings(sites(30), group="site")
    unused = np.column_stack([np.arange(30), np.zeros(30, dtype=int)])
    warnings = never_chosen(ratings, ratings.groups, unused, ".")
    assert len(warnings) == 21
    assert "10 more categories" in warnings[-1]
