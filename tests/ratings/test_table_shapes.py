"""Headers that are numbers, histograms in several spellings, and tables that hold more than one task."""

import numpy as np
import pandas as pd
import pytest

from dissensus import InputError, read_ratings

from studies import assert_same_votes, histogram_table, long_table, wide_table

STUDY = long_table(stimuli=30, raters=20)
WIDE = wide_table(STUDY)
HISTOGRAMS = histogram_table(STUDY)
COUNTS = HISTOGRAMS.iloc[:, 1:].to_numpy()


def saved(folder, text):
    path = folder / "study.csv"
    path.write_text(text)
    return path


@pytest.mark.parametrize(
    ("corner", "ids"),
    [("", range(1, 21)), ("Table", range(1, 21)), ("Table", range(300, 100, -10))],
    ids=["blank corner", "counting up", "beyond the scores"],
)
def test_a_header_of_raters_numbers_is_no_row_of_votes(corner, ids, tmp_path):
    table = WIDE.set_axis([corner, *ids], axis=1)
    ratings = read_ratings(saved(tmp_path, table.to_csv(index=False)))
    assert list(ratings.raters) == list(map(str, ids))
    np.testing.assert_allclose(ratings.mos, WIDE.iloc[:, 1:].mean(axis=1))


def test_a_first_row_of_1_2_3_4_may_be_votes_or_names(tmp_path):
    table = WIDE.iloc[5:, :5].set_axis(["apple", 1, 2, 3, 4], axis=1)
    table["apple"] = [f"{letter}erry" for letter in "BCDFGHJKLMNPQRSTVWXYZaeio"]
    path = saved(tmp_path, table.to_csv(index=False))
    with pytest.raises(InputError, match="may be scores or the names of columns"):
        read_ratings(path)
    assert len(read_ratings(path, no_header=True).stimuli) == 26
    assert len(read_ratings(path, stimulus="apple").stimuli) == 25


def test_a_histogram_in_percent():
    percentages = pd.DataFrame(5 * COUNTS, columns=HISTOGRAMS.columns[1:]).map("{}%".format)
    ratings = read_ratings(percentages.assign(stimulus=HISTOGRAMS["stimulus"], total=20))
    np.testing.assert_array_equal(ratings.counts, COUNTS)


def test_a_histogram_under_the_standard_terms_from_the_best_down():
    table = pd.DataFrame(COUNTS[:, ::-1], columns=["Excellent", "Good", "Fair", "Poor", "Bad"])
    ratings = read_ratings(table.assign(stimulus=HISTOGRAMS["stimulus"]))
    np.testing.assert_array_equal(ratings.counts, COUNTS)


def test_a_pattern_for_the_counts_does_not_take_in_their_total():
    table = HISTOGRAMS.assign(count_total=20)
    np.testing.assert_array_equal(read_ratings(table, counts="count*").counts, COUNTS)


def test_two_sets_of_counts_are_asked_about():
    other = pd.DataFrame(COUNTS[::-1], columns=[f"freq{level}" for level in range(1, 6)])
    table = HISTOGRAMS.join(other)
    with pytest.raises(InputError, match="several sets of counts"):
        read_ratings(table)
    np.testing.assert_array_equal(read_ratings(table, counts="freq*").counts, COUNTS[::-1])


def test_counts_in_one_cell_may_leave_out_the_empty_levels():
    cells = []
    for histogram in COUNTS:
        used = [f"{level}: {count}" for level, count in enumerate(histogram, 1) if count]
        cells.append("{" + ", ".join(used) + "}")
    table = pd.DataFrame({"stimulus": HISTOGRAMS["stimulus"], "counts": cells})
    np.testing.assert_array_equal(read_ratings(table, counts="counts").counts, COUNTS)


def test_two_tasks_under_their_titles_are_not_pooled(tmp_path):
    reversed_scores = STUDY.assign(score=6 - STUDY["score"])
    text = f"Sharpness\n{STUDY.to_csv(index=False)}\nNoise\n{reversed_scores.to_csv(index=False)}"
    path = saved(tmp_path, text)
    with pytest.raises(InputError, match="section"):
        read_ratings(path)
    assert_same_votes(read_ratings(path, where="section=Noise"), reversed_scores)


@pytest.mark.parametrize(("raters", "message"), [("1234", "--votes 'beauty_"), ("abcd", "different qualities")])
def test_columns_for_two_qualities_are_not_taken_as_one_panel(raters, message):
    sharpness = WIDE.iloc[:, 1:5].set_axis([f"sharpness_{rater}" for rater in raters], axis=1)
    beauty = WIDE.iloc[::-1, 5:9].set_axis([f"beauty_{rater}" for rater in raters], axis=1).reset_index(drop=True)
    table = pd.concat([WIDE["stimulus"], sharpness, beauty], axis=1)
    with pytest.raises(InputError, match=message):
        read_ratings(table)
    np.testing.assert_allclose(read_ratings(table, votes="beauty*").mos, beauty.mean(axis=1))


def test_each_groups_rows_of_a_wide_table_have_their_own_raters():
    north = WIDE.iloc[:, :11].assign(lab="north")
    south = WIDE.iloc[:, [0, *range(11, 21)]].set_axis(WIDE.columns[:11], axis=1).assign(lab="south")
    ratings = read_ratings(pd.concat([north, south]), group="lab")
    assert len(ratings.raters) == 20
    np.testing.assert_allclose(ratings.group_summary.mos[:, 1], WIDE.iloc[:, 11:].mean(axis=1))


def test_labels_whose_numbers_run_against_their_words_are_asked_about():
    words = np.array(["5 - Bad", "4 - Poor", "3 - Fair", "2 - Good", "1 - Excellent"])
    table = STUDY.assign(score=words[STUDY["score"] - 1])
    with pytest.raises(InputError, match="--reverse"):
        read_ratings(table)
    assert_same_votes(read_ratings(table, reverse=True), STUDY)


def test_a_row_filter_takes_several_values_and_names_those_that_exist():
    table = STUDY.assign(day=np.resize(["mon", "tue", "wed"], len(STUDY)))
    ratings = read_ratings(table, where="day=mon,wed")
    assert ratings.n.sum() == 400
    with pytest.raises(InputError, match="Its values: mon, tue, wed"):
        read_ratings(table, where="day=sun")


def test_an_address_within_a_name_is_replaced():
    table = STUDY.replace({"img003": "photo by ann@example.org"})
    ratings = read_ratings(table)
    assert ratings.stimuli[3] == "photo by address1"
    assert "example.org" not in str(ratings)


def test_raters_ids_that_recur_in_two_files_get_a_warning(tmp_path):
    STUDY.to_csv(tmp_path / "north.csv", index=False)
    long_table(stimuli=30, raters=20, seed=1).to_csv(tmp_path / "south.csv", index=False)
    files = sorted(tmp_path.iterdir())
    assert any("20 rater ids occur in several files" in warning for warning in read_ratings(files).reading.warnings)
    assert len(read_ratings(files, group="file").raters) == 40
