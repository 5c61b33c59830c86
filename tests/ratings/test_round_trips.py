"""A study saved in any layout, container and dialect reads back as itself."""

import json

import numpy as np
import pandas as pd
import pytest
import xlwt
from hypothesis import given, settings
from hypothesis import strategies as st

from dissensus import InputError, read_ratings
from dissensus.ratings.containers import text

from studies import histogram_table, long_table, summary_table, wide_table

pytestmark = pytest.mark.slow

SEEDED = settings(derandomize=True, deadline=None, max_examples=12, database=None)
STUDIES = st.builds(
    long_table,
    st.integers(8, 25),  # stimuli
    st.integers(6, 14),  # raters
    st.integers(0, 999),  # seed
)


def fractions(long):
    table = histogram_table(long).set_index("stimulus")
    totals = table.sum(axis=1)
    return table.div(totals, axis=0).assign(total=totals).reset_index()


def in_words(long):
    words = np.array(["Bad", "poor", "FAIR", "4 - Good", "Excellent"])
    return long.assign(score=words[long.score - 1])


LAYOUTS = {
    "long": lambda long: long,
    "words": in_words,
    "wide": wide_table,
    "wide with statistics": lambda long: wide_table(long).merge(summary_table(long)),
    "raters in rows": lambda long: long.pivot(index="rater", columns="stimulus", values="score").reset_index(),
    "histogram": histogram_table,
    "fractions": fractions,
    "summary": summary_table,
}


def to_xls(table, path):
    book = xlwt.Workbook()
    sheet = book.add_sheet("ratings")
    for row, values in enumerate([table.columns, *table.astype(object).to_numpy()]):
        for column, value in enumerate(values):
            sheet.write(row, column, value)
    book.save(path)


def with_title_and_footer(table, path):
    path.write_text(f"Results of the study\n\n{table.to_csv(index=False)}\nExported on Monday\n")


CONTAINERS = {
    "plain.csv": lambda table, path: table.to_csv(path, index=False),
    "indexed.csv": lambda table, path: table.to_csv(path),
    "european.csv": lambda table, path: table.to_csv(path, index=False, sep=";", decimal=",", encoding="utf-8-sig"),
    "unicode.txt": lambda table, path: table.to_csv(
        path, index=False, sep="\t", encoding="utf-16", lineterminator="\r\n"
    ),
    "old_mac.csv": lambda table, path: table.to_csv(path, index=False, sep="|", lineterminator="\r"),
    "titled.csv": with_title_and_footer,
    "book.xlsx": lambda table, path: table.to_excel(path, index=False),
    "book.xls": to_xls,
    "table.parquet": lambda table, path: table.to_parquet(path),
    "records.json": lambda table, path: table.to_json(path, orient="records"),
    "lines.jsonl": lambda table, path: table.to_json(path, orient="records", lines=True),
}


def assert_is(ratings, long):
    expected = summary_table(long)
    assert list(ratings.stimuli) == list(expected["stimulus"])
    statistics = np.column_stack([ratings.mos, ratings.sd, ratings.n])
    np.testing.assert_allclose(statistics, expected.iloc[:, 1:], atol=1e-8)
    assert (ratings.scale.low, ratings.scale.high) == (1, 5)


@pytest.mark.parametrize("layout", LAYOUTS)
@SEEDED
@given(long=STUDIES)
def test_every_layout_in_every_container(layout, long, tmp_path_factory):
    table = LAYOUTS[layout](long)
    folder = tmp_path_factory.mktemp("saved")
    assert_is(read_ratings(table), long)
    for name, save in CONTAINERS.items():
        save(table, folder / name)
        assert_is(read_ratings(folder / name), long)


def documents(long):
    names = list(long.stimulus.unique())
    people = list(long.rater.unique())
    stimuli = [{"id": index, "path": name} for index, name in enumerate(names)]
    trials = []
    scores = []
    for row in long.itertuples():
        trials.append({"subject_id": people.index(row.rater), "score_id": row.Index})
        scores.append({"id": row.Index, "pvs_id": names.index(row.stimulus), "score": row.score})
    sujson = {"pvs": stimuli, "trials": trials, "scores": scores}
    videos = [{"path": name, "os": own.tolist()} for name, own in long.groupby("stimulus")["score"]]
    return {
        "su.json": json.dumps(sujson),
        "sureal.json": json.dumps({"dis_videos": videos}),
        "sureal.py": f"dis_videos = {videos}",
    }


@SEEDED
@given(long=STUDIES)
def test_sujson_and_sureal(long, tmp_path_factory):
    for name, saved in documents(long).items():
        path = tmp_path_factory.mktemp("saved") / name
        path.write_text(saved)
        ratings = read_ratings(path)
        assert_is(ratings, long)
        assert len(ratings.raters) == long.rater.nunique()


@pytest.mark.parametrize(
    "saved",
    ["a,b\n007, NA\n\n7,nan\n,\n", "a;b\r\né;1,5\r\n x ;", "a,b\n1,2,3\n4", "a\tb\n1\t2\r3\t4\n", 'a,b\n"1,2",3\n'],
)
def test_the_path_for_large_files_gives_the_same_grid(saved, monkeypatch):
    slow = text.grid_from_text("s", saved)
    monkeypatch.setattr(text, "_LARGE", 0)
    fast = text.grid_from_text("s", saved)
    assert fast.texts[fast.cells].tolist() == slow.texts[slow.cells].tolist()
    assert list(fast.lines) == list(slow.lines)


def test_one_file_a_rater(tmp_path):
    long = long_table()
    for rater, own in long.groupby("rater"):
        own.drop(columns="rater").to_csv(tmp_path / f"{rater}.csv", index=False)
    ratings = read_ratings(str(tmp_path / "*.csv"))
    assert_is(ratings, long)
    assert set(ratings.raters) == set(long.rater)


def test_one_file_a_panel():
    ratings = read_ratings([long_table(seed=1), long_table(seed=2)], group="file")
    assert (len(ratings.groups), len(ratings.raters)) == (2, 24)


def test_bare_matrix_and_ragged_rows(tmp_path):
    long = long_table()
    table = wide_table(long)
    table.iloc[:, 1:].to_csv(tmp_path / "bare.csv", index=False, header=False)
    np.testing.assert_allclose(read_ratings(tmp_path / "bare.csv").mos, summary_table(long)["mos"])
    full_rows = table.to_numpy().tolist()
    rows = [row[: 7 + i % 6] for i, row in enumerate(full_rows)]
    lines = [",".join(map(str, row)) for row in rows]
    (tmp_path / "ragged.csv").write_text("\n".join(lines))
    ragged = read_ratings(tmp_path / "ragged.csv")
    np.testing.assert_allclose(ragged.mos, [np.mean(row[1:]) for row in rows])
    assert not len(ragged.raters)


def test_several_header_rows(tmp_path):
    long = long_table()
    table = wide_table(long)
    labs = ",".join(["lab"] + ["north"] * 6 + ["south"] * 6)
    (tmp_path / "labs.csv").write_text(f"{labs}\n{table.to_csv(index=False)}")
    ratings = read_ratings(tmp_path / "labs.csv", group="lab")
    assert_is(ratings, long)
    assert list(ratings.groups) == ["north", "south"]


@pytest.mark.parametrize("levels", [2, 3, 7, 10])
def test_any_number_of_levels(levels):
    long = long_table(levels=levels)
    counts = read_ratings(long, scale=(1, levels)).counts
    np.testing.assert_array_equal(counts, pd.crosstab(long.stimulus, long.score))


@pytest.mark.parametrize("layout", ["long", "histogram", "summary"])
def test_the_variance_has_divisor_n_in_every_form(layout):
    long = long_table()
    ratings = read_ratings(LAYOUTS[layout](long))
    expected = long.groupby("stimulus")["score"].var(ddof=0)
    np.testing.assert_allclose(ratings.variance, expected)


@pytest.mark.parametrize(
    ("scale", "scores", "mirrored"),
    [
        ((0, 100), [0, 30, 90], [100, 70, 10]),
        ((-3, 3), [-3, 1, 2], [3, -1, -2]),
    ],
)
def test_a_reversed_scale_is_mirrored_between_its_own_ends(scale, scores, mirrored):
    table = pd.DataFrame({"image": "a", "score": scores})
    ratings = read_ratings(table, scale=scale, reverse=True)
    assert ratings.votes.score.tolist() == mirrored


def damaged(whole, rng):
    """Put two troublesome bytes in the place of a short stretch."""
    start = rng.integers(len(whole))
    end = start + rng.integers(20)
    inserted = rng.choice(list(b',;"\n\x00\xff-.09e[{ '), 2)
    return whole[:start] + bytes(inserted.tolist()) + whole[end:]


def test_damaged_files_end_in_clear_errors(tmp_path):
    """A short seeded fuzz run. benchmarks/fuzz.py runs for longer."""
    long = long_table(8, 6)
    rng = np.random.default_rng(0)
    refused = 0
    for name, save in CONTAINERS.items():
        save(LAYOUTS[rng.choice(list(LAYOUTS))](long), tmp_path / name)
    for name, saved in documents(long).items():
        (tmp_path / name).write_text(saved)
    for path in sorted(tmp_path.iterdir()):
        whole = path.read_bytes()
        for _ in range(25):
            path.write_bytes(damaged(whole, rng))
            try:
                assert np.isfinite(read_ratings(path).mos).all()
            except InputError:
                refused += 1
    assert refused > 100
