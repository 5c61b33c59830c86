"""What must be refused, or reported, and never misread."""

import zipfile

import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat

import dissensus
from dissensus import InputError, read_ratings
from dissensus.ratings import limits
from dissensus.ratings.presets import preset_images

from studies import histogram_table, long_table, summary_table, wide_table


@pytest.mark.parametrize("marker", [-1, 99, 0, 9])
def test_a_marker_is_asked_about(marker):
    long = long_table()
    long.loc[40, "score"] = marker
    with pytest.raises(InputError, match=f"--missing {marker}"):
        read_ratings(long)
    ratings = read_ratings(long, missing=marker)
    assert ratings.n.sum() == len(long) - 1
    assert ratings.reading.dropped == {"rows without a score": 1}


def test_a_score_outside_the_scale_names_its_row(tmp_path):
    (tmp_path / "s.csv").write_text("image,user,score\na,1,3\na,2,7\n")
    with pytest.raises(InputError, match=r"s.csv, row 3: score 7 is outside the scale 1..5"):
        read_ratings(tmp_path / "s.csv", scale=(1, 5))


def test_names_stay_as_written(tmp_path):
    (tmp_path / "s.csv").write_text("IMAGE,User,Score\n007,1,1\n007,01,2\n7,1,5\n7,01,4\nNA,1,3\nNA,01,3\n")
    ratings = read_ratings(tmp_path / "s.csv")
    assert (list(ratings.stimuli), list(ratings.raters)) == (["007", "7", "NA"], ["1", "01"])


def test_an_unnamed_mean_is_no_rater():
    table = wide_table(long_table())
    table["overall"] = table.iloc[:, 1:].mean(axis=1)
    assert len(read_ratings(table).raters) == 12


def test_a_bare_matrix_is_not_read_the_wrong_way_round(tmp_path):
    table = wide_table(long_table()).iloc[:, 1:]
    table.T.to_csv(tmp_path / "m.csv", index=False, header=False)
    with pytest.raises(InputError, match="--raters-in-rows"):
        read_ratings(tmp_path / "m.csv")
    np.testing.assert_allclose(read_ratings(tmp_path / "m.csv", raters_in_rows=True).mos, table.mean(axis=1))


def test_two_questions_need_a_filter():
    table = pd.concat([long_table().assign(question="sharp"), long_table(seed=1).assign(question="colour")])
    with pytest.raises(InputError, match="--where question=sharp"):
        read_ratings(table)
    np.testing.assert_array_equal(read_ratings(table, where="question=sharp").mos, read_ratings(long_table()).mos)


def test_reversed_scale_and_slider():
    long = long_table()
    np.testing.assert_allclose(read_ratings(long, reverse=True).mos, 6 - read_ratings(long).mos)
    slider = read_ratings(pd.DataFrame({"image": "a", "score": [0, 12.4, 12.5, 62.4, 99]}), scale=(0, 100))
    assert slider.counts.tolist() == [[2, 1, 1, 0, 1]]
    assert slider.mos[0] == pytest.approx(37.26)


def test_crowd_exports_lose_test_questions_and_personal_data(tmp_path):
    long = long_table().set_axis(["dist_url", "_worker_id", "dcr"], axis=1)
    long = long.assign(_golden=long.index % 7 == 0, _tainted=long.index == 1, _ip="203.0.113.9", _city="Atlantis")
    analysis = dissensus.analyze(long, tmp_path)
    assert analysis.summary["ratings"] == (~long._golden & ~long._tainted).sum()
    assert not any(secret in file.read_text() for file in tmp_path.iterdir() for secret in ("203.0.113", "Atlantis"))
    turk = long_table().set_axis(["Input.image_url", "WorkerId", "Answer.rating"], axis=1)
    turk["AssignmentStatus"] = np.where(turk.WorkerId == "user3", "Rejected", "Approved")
    assert "user3" not in read_ratings(turk).raters


def test_raters_named_by_email_are_numbered():
    long = long_table()
    assert read_ratings(long.assign(rater=long.rater + "@example.org")).raters[0] == "rater1"


def test_countries_are_unified():
    spellings = ["US", "USA", "United States", "NA", "Namibia", ""]
    ratings = read_ratings(long_table().assign(country=spellings * 60), group="country")
    assert ratings.group_counts.sum(axis=(0, 2)).tolist() == [180, 120]
    assert "60 ratings have no known group" in str(ratings)


def test_formulas_and_markup_stay_text(tmp_path):
    names = {"img000": "=1+1", "img001": "<script>alert(1)</script>", "img002": "$x^$ 東京"}
    long = long_table().replace(names)
    dissensus.analyze(
        long, tmp_path, stimuli=pd.DataFrame({"stimulus": long.stimulus.unique(), "<b>": [*names.values()] * 10})
    )
    assert "\n'=1+1," in (tmp_path / "stimuli.csv").read_text()
    assert not any(tag in (tmp_path / "report.html").read_text() for tag in ("<script>", "<b><"))
    assert list(read_ratings(tmp_path / "stimuli.csv").stimuli[:3]) == list(names.values())


def test_legacy_code_pages(tmp_path):
    long_table().replace({"img000": "café"}).to_csv(tmp_path / "w.csv", index=False, encoding="cp1252")
    assert read_ratings(tmp_path / "w.csv").stimuli[0] == "café"
    long_table().replace({"img000": "Москва"}).to_csv(tmp_path / "r.csv", index=False, encoding="cp1251")
    with pytest.raises(InputError, match="--encoding"):
        read_ratings(tmp_path / "r.csv")
    assert read_ratings(tmp_path / "r.csv", encoding="cp1251").stimuli[0] == "Москва"


def test_two_sheets_of_ratings_need_a_choice(tmp_path):
    with pd.ExcelWriter(tmp_path / "b.xlsx") as book:
        for stimuli in (10, 20):
            long_table(stimuli).to_excel(book, sheet_name=f"run{stimuli}", index=False)
    with pytest.raises(InputError, match="--sheet"):
        read_ratings(tmp_path / "b.xlsx")
    assert len(read_ratings(tmp_path / "b.xlsx", sheet="run20").stimuli) == 20


def test_a_python_data_set_is_never_run(tmp_path):
    (tmp_path / "set.py").write_text(f"dis_videos = open({str(tmp_path / 'ran')!r}, 'w')")
    with pytest.raises(InputError, match="this is code"):
        read_ratings(tmp_path / "set.py")
    assert not (tmp_path / "ran").exists()


def test_limits(tmp_path, monkeypatch):
    (tmp_path / "deep.json").write_text("[" * 50 + "]" * 50)
    with zipfile.ZipFile(tmp_path / "bomb.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/sharedStrings.xml", bytes(30_000_000))
    long_table().to_csv(tmp_path / "long.csv")
    monkeypatch.setattr(limits, "ROWS", 100)
    for name, cause in (("deep.json", "nesting"), ("bomb.xlsx", "unpacked size"), ("long.csv", "rows")):
        with pytest.raises(InputError, match=f"{cause}.*limit"):
            read_ratings(tmp_path / name)


@pytest.fixture
def summary():
    return summary_table(long_table())


@pytest.fixture
def counts():
    return histogram_table(long_table()).iloc[:, 1:].to_numpy()


def test_koniq_in_its_published_layout(tmp_path, summary, counts):
    koniq = pd.DataFrame(counts, columns=["c1", "c2", "c3", "c4", "c5"])
    koniq = koniq.assign(c_total=12, MOS=50.0, SD=0.5, MOS_zscore=1.0)
    koniq.insert(0, "image_name", summary.stimulus + ".jpg")
    koniq.to_csv(tmp_path / "koniq10k_scores_and_distributions.csv", index=False)
    np.testing.assert_array_equal(read_ratings(tmp_path, preset="koniq10k").counts, counts)
    (tmp_path / "1024x768").mkdir()
    assert preset_images("koniq10k", tmp_path) == tmp_path / "1024x768"


def test_kadid_in_its_published_layout(tmp_path, summary):
    kadid = {
        "dist_img": summary.stimulus,
        "ref_img": ["I01.png", "I02.png"] * 15,
        "dmos": summary.mos,
        "var": summary.sd,
    }
    pd.DataFrame(kadid).to_csv(tmp_path / "dmos.csv", index=False)
    ratings = read_ratings(tmp_path, preset="kadid10k", attributes="ref_img")
    np.testing.assert_allclose(ratings.sd, summary.sd)
    assert set(ratings.attribute("ref_img")) == {"I01.png", "I02.png"}


def test_live_challenge_in_its_published_layout(tmp_path, summary):
    (tmp_path / "Data").mkdir()
    live = {
        "AllImages": summary.stimulus.to_numpy(object)[:, None],
        "AllMOS": 20 * summary.mos,
        "AllStdDev": 20 * summary.sd,
    }
    for name, values in live.items():
        savemat(tmp_path / "Data" / f"{name}_release.mat", {f"{name}_release": np.asarray(values)})
    np.testing.assert_allclose(read_ratings(tmp_path, preset="live_challenge").mos, 20 * summary.mos[7:])


def test_ava_in_its_published_layout(tmp_path, counts):
    tags_and_challenge = [1, 22, 1396]
    rows = []
    for index, votes in enumerate(counts):
        rows.append([index + 1, 9000 + index, *votes, *votes, *tags_and_challenge])
    np.savetxt(tmp_path / "AVA.txt", rows, fmt="%d")
    ava = read_ratings(tmp_path, preset="ava")
    np.testing.assert_array_equal(ava.counts, np.hstack([counts, counts]))
    assert ava.stimuli[0] == "9000"
