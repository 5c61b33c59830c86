"""The values must bear out each role, and columns of noise must not raise a question."""

import warnings

import numpy as np
import pandas as pd
import pytest

import dissensus
from dissensus import InputError, read_ratings

from random_layouts import simulate
from studies import long_table, overrides, wide_table

LIKERT = ["never", "seldom", "at times", "often", "always"]


def simulated(seed=0, stimuli=20, raters=12):
    votes = simulate(np.random.default_rng(seed), (stimuli, raters), (1, 5), gaps=0)
    image, rater = np.indices(votes.shape).reshape(2, -1)
    columns = {
        "image": [f"i{each:02}.png" for each in image],
        "rater": [f"r{each}" for each in rater],
        "score": votes.ravel().astype(int),
    }
    return pd.DataFrame(columns)


def as_wide(table):
    return table.pivot(index="image", columns="rater", values="score").reset_index()


def advice(source, **options):
    with pytest.raises(InputError) as refusal:
        read_ratings(source, **options)
    return [dict(choice.options) for choice in refusal.value.choices]


def test_columns_without_an_effect_raise_no_question():
    for seed in range(60):
        rng = np.random.default_rng(seed)
        table = simulated(seed)
        table["side"] = rng.choice(["left", "right"], len(table))
        table["booth"] = np.tile(rng.choice(["a", "b", "c"], 12), 20)
        assert read_ratings(table).n.sum() == len(table), f"seed {seed}"


def test_two_tasks_with_their_own_raters_are_not_pooled():
    first = simulated(0).assign(part="x")
    second = simulated(1).assign(part="y", rater=lambda table: table["rater"] + "b")
    assert {"where": "part=x"} in advice(pd.concat([first, second]))


def test_a_second_showing_is_pooled():
    table = simulated()
    twice = pd.concat([table.assign(repeat=1), table.assign(repeat=2)])
    assert read_ratings(twice).n.sum() == len(twice)


def test_an_oddly_named_rater_is_not_dropped():
    assert advice(simulated().rename(columns={"rater": "qz"})) == [{"rater": "qz"}]


def test_a_copied_rater_is_asked_about():
    table = as_wide(simulated(stimuli=40))
    assert advice(table.assign(r99=table["r3"]))[0] == {"ignore": "r99"}


def test_a_mean_is_no_rater_even_if_it_is_named_as_one():
    table = as_wide(simulated())
    table["r99"] = table.iloc[:, 1:].mean(axis=1)
    assert len(read_ratings(table).raters) == 12
    assert advice(table, votes="r*") == [{"ignore": "r99"}]


def test_one_column_in_the_names_of_both_stimulus_and_rater():
    table = pd.concat([simulated(0).assign(lab="a"), simulated(1).assign(lab="b")])
    ratings = read_ratings(table, stimulus="lab,image", rater="lab,rater")
    assert (len(ratings.stimuli), len(ratings.raters)) == (40, 24)


def test_words_are_scores_only_in_the_order_that_the_user_gives():
    table = simulated()
    worded = table.assign(score=np.array(LIKERT)[table["score"] - 1])
    with pytest.raises(InputError, match="--levels LOWEST,...,HIGHEST"):
        read_ratings(worded)
    np.testing.assert_array_equal(read_ratings(worded, levels=",".join(LIKERT)).mos, read_ratings(table).mos)


def test_words_span_the_scale_that_the_user_gives():
    table = pd.DataFrame({"image": list("aabb"), "score": ["never", "seldom", "often", "always"]})
    ratings = read_ratings(table, levels=LIKERT, scale=(0, 100))
    np.testing.assert_allclose(ratings.mos, [12.5, 87.5])


@pytest.mark.parametrize("headings", ["k5,k4,k3,k2,k1", "n excellent,n good,n fair,n poor,n bad"])
def test_counts_go_by_their_names_and_not_by_their_order(headings):
    rows = [
        ["a", 6, 3, 1, 0, 0],
        ["b", 0, 0, 2, 3, 5],
    ]
    table = pd.DataFrame(rows, columns=["image", *headings.split(",")])
    np.testing.assert_allclose(read_ratings(table, counts=headings).mos, [4.5, 1.7])


def test_an_sd_belongs_to_the_mean_before_it(tmp_path):
    lines = [
        "image,Mean,SD,Mean,SD",
        "a.png,2.1,0.5,4.1,0.9",
        "b.png,3.2,0.6,1.9,0.8",
    ]
    path = tmp_path / "s.csv"
    path.write_text("\n".join(lines))
    offered = [(options["mean"], options["sd"]) for options in advice(path, scale=(1, 5))]
    assert offered == [("column 2", "column 3"), ("column 4", "column 5")]


def test_a_merged_cell_gives_its_group_to_the_columns_after_it(tmp_path):
    lines = [
        "lab,north,,,south,",
        "image,r1,r2,r3,r4,r5",
        "a.png,1,2,1,4,5",
        "b.png,2,2,3,5,3",
    ]
    path = tmp_path / "s.csv"
    path.write_text("\n".join(lines))
    ratings = read_ratings(path, group="lab")
    assert list(ratings.groups) == ["north", "south"]
    assert ratings.group_counts.sum(axis=0).tolist() == [[2, 3, 1, 0, 0], [0, 0, 1, 1, 2]]


def test_tables_one_below_the_other(tmp_path):
    upper = as_wide(simulated(0))
    lower = simulated(1)
    path = tmp_path / "s.csv"
    path.write_text(upper.to_csv(index=False) + "\n" + lower.to_csv(index=False))
    assert advice(path) == [{"table": 1}, {"table": 2}]
    np.testing.assert_array_equal(read_ratings(path, table=2).mos, read_ratings(lower).mos)


def test_a_short_scale_among_sliders_is_asked_about():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.integers(0, 101, (12, 6)), columns=["oak", "elm", "yew", "fir", "ash", "box"])
    table["mood"] = rng.integers(1, 6, 12)
    assert advice(table, raters_in_rows=True, scale=(0, 100))[0] == {"votes": "oak:box"}


def test_a_variance_and_a_count_by_name():
    rows = [
        ["x", 2.0, 0.25, 10],
        ["y", 4.0, 1.44, 20],
    ]
    table = pd.DataFrame(rows, columns=list("abcd"))
    ratings = read_ratings(table, stimulus="a", mean="b", variance="c", count="d", scale=(1, 5))
    np.testing.assert_allclose(ratings.mos, [2, 4])
    np.testing.assert_allclose(ratings.sd, [0.5, 1.2])
    np.testing.assert_allclose(ratings.n, [10, 20])


def test_advice_that_would_fail_is_not_given():
    table = pd.concat([simulated(0).assign(task="sharp"), simulated(1).assign(task="colour", score="?")])
    assert all("task=colour" not in str(options) for options in advice(table))


def test_inspect_gives_roles_and_entries(cli, tmp_path):
    table = as_wide(simulated())
    table.assign(overall=table.iloc[:, 1:].mean(axis=1)).to_csv(tmp_path / "s.csv", index=False)
    status, output, _ = cli("inspect", tmp_path / "s.csv")
    lines = [" ".join(line.split()) for line in output.splitlines()]
    assert status == 0
    assert any(line.startswith("14 overall left out it is the mean of the votes") for line in lines)
    assert f"i00.png r0 {table.loc[0, 'r0']}" in lines


def test_no_output_shows_an_address(cli, tmp_path):
    long = long_table()
    rater = long.columns[1]
    long[rater] = long[rater].astype(str) + "@example.org"
    long.assign(note="ask bo@example.org").to_csv(tmp_path / "long.csv", index=False)
    wide = wide_table(long_table())
    wide.columns = [wide.columns[0], *(f"{name}@example.org" for name in wide.columns[1:])]
    wide.astype(object).replace(3, "see bo@example.org").to_csv(tmp_path / "faulty.csv", index=False)
    wide.to_csv(tmp_path / "wide.csv", index=False)
    said = [cli("inspect", path) for path in tmp_path.glob("*.csv")]
    said += [cli("analyze", path, "--out", tmp_path / path.stem) for path in sorted(tmp_path.glob("*.csv"))]
    assert [status for status, _, _ in said[3:]] == [2, 0, 0]
    assert "@example" not in str(said)
    assert not any(b"@example" in path.read_bytes() for path in tmp_path.glob("*/*.*"))


def test_training_takes_the_same_options(study, tmp_path):
    table = pd.read_csv(study / "ratings.csv")
    summary = table.groupby(table.columns[0])["score"].agg(["var", "mean", "size"])
    summary.to_csv(tmp_path / "s.csv", header=False)
    options = {"no_header": True, "stimulus": 1, "variance": 2, "mean": 3, "count": 4}
    settings = overrides(study, tmp_path / "out", data__ratings=tmp_path / "s.csv")
    dissensus.train(settings | {f"data.{name}": value for name, value in options.items()})
    assert f"{len(table):,} ratings" in (tmp_path / "out" / "model" / "README.md").read_text()


@pytest.mark.parametrize("twin", ["I00.PNG", "i00.png.", "ｉ00.png"])
def test_names_that_nearly_match_are_reported(twin):
    table = simulated()
    table.loc[0, "image"] = twin
    assert any(twin in warning for warning in read_ratings(table).reading.warnings)


def test_a_note_names_a_flag_only_if_it_works():
    table = simulated()
    table["lab"] = np.where(table["rater"] < "r4", "north", "south")
    assert "Groups are pooled. To model them, pass --group lab." in read_ratings(table).reading.notes
    table["lab"] += "@example.org"  # which is refused as a group
    assert "Groups are pooled." in read_ratings(table).reading.notes


def test_a_column_apart_that_lies_within_anothers_range_is_no_crash():
    votes = np.random.default_rng(0).integers(20, 23, (4, 12))
    votes[:, 0] = [23, 23, 23, 40]
    votes[:, 1] = [50, 50, 50, 100]
    votes[:, 2] = [150, 150, 150, 1000]
    votes[:, 3] = [500, 501, 503, 502]
    table = pd.DataFrame(votes).add_prefix("user").assign(image=list("abcd"))
    with pytest.raises(InputError, match="is 1000 a score"):
        read_ratings(table, votes="user*", form="wide")


def test_two_rows_of_headings_without_a_body_are_refused(tmp_path):
    (tmp_path / "cut.csv").write_text('word"s,A,,,B,,,C,,,D,,,E,,,F,,,G,,,H,,,I,,\n,,M,SD,N,M,SD,N,M,SD,N,M')
    with warnings.catch_warnings(action="error"), pytest.raises(InputError):
        read_ratings(tmp_path / "cut.csv")
