import numpy as np
import pandas as pd
import pytest

import dissensus
from dissensus import InputError

from format_samples import SAMPLES


@pytest.fixture(scope="module")
def known(study):
    return dissensus.analyze(study / "ratings.csv").stimuli[["stimulus", "mos"]].rename(columns={"stimulus": "image"})


def test_the_distribution_has_the_known_mean_and_the_predicted_sd(study, model, known, cli, tmp_path):
    known.iloc[::-1].to_csv(tmp_path / "mos.csv", index=False)
    status, *_ = cli("predict", model, study / "images", "--mos", tmp_path / "mos.csv", "--out", tmp_path / "p.csv")
    table = pd.read_csv(tmp_path / "p.csv")
    probs = table.filter(regex=r"^p\d").to_numpy()
    levels = np.arange(1, 6)
    assert (status, list(table)) == (0, dissensus.load(model).columns)
    for values in (probs @ levels, table["mos"], table["mos_low"], table["mos_high"]):
        np.testing.assert_allclose(values, known["mos"], atol=1e-4)
    variance = probs @ levels**2 - known["mos"] ** 2
    np.testing.assert_allclose(np.sqrt(variance), table["sd"], atol=1e-3)
    assert table["p_hvos"][::5].min() > table["p_hvos"].median()  # every fifth image is the disputed kind


def test_an_image_without_a_mos_gets_an_error_and_the_rest_go_on(study, model):
    images = [study / f"images/img00{number}.png" for number in (1, 2, 3)]
    given = pd.DataFrame({"image": ["img001", "img002", "other"], "mos": [5.0, None, 3.0]})
    with pytest.warns(UserWarning, match="2 images have an error.*no MOS for .*img002"):
        table = dissensus.load(model).predict(images, mos=given)
    assert table.loc[0, ["mos", "p5"]].tolist() == [5, 1]
    assert table["vos"].isna().tolist() == [False, True, True]


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("image,mos\nimg001,73\n", "row 2: the MOS 73 is outside the model's scale, 1..5"),
        ("image,mos\nimg001,3\nimg001.png,4\n", "row 3: img001.png has another MOS"),
        ("image,mos\nother,3\n", "none of the images"),
        ("image,sharpness\nimg001,3\n", "needs the columns image and mos"),
        ("image,mos\nimg001,high\n", "row 2: the MOS 'high' is not a number. Correct it, or leave it empty."),
    ],
)
def test_wrong_tables_are_refused(study, model, cli, tmp_path, table, message):
    (tmp_path / "mos.csv").write_text(table)
    status, _, error = cli(
        "predict", model, study / "images", "--mos", tmp_path / "mos.csv", "--out", tmp_path / "p.csv"
    )
    assert (status, (tmp_path / "p.csv").exists()) == (2, False)
    assert message in error


def test_an_image_that_is_listed_twice_does_not_shift_the_mos_of_the_others(study, model):
    images = [study / f"images/img00{number}.png" for number in (1, 1, 2, 3)]
    table = dissensus.load(model).predict(images, mos={"img003": 4, "img002": 3, "img001": 2})
    assert table["mos"].tolist() == [2, 2, 3, 4]


def test_a_reversed_scale_is_noticed(study, model, known, caplog):
    predictor = dissensus.load(model)
    predictor.predict(study / "images", mos=known)
    assert "another scale" not in caplog.text
    predictor.predict(study / "images", mos=dict(zip(known["image"], 6 - known["mos"], strict=True)))
    assert "another scale, or reversed" in caplog.text


def test_models_that_cannot_use_it_say_so(study, group_model, known):
    with pytest.raises(InputError, match="either the group or the MOS"):
        dissensus.load(group_model).predict(study / "images", "lab", mos=known)
    with pytest.raises(InputError, match="format 1, cannot use a known MOS"):
        dissensus.load(SAMPLES / "trained").predict(study / "images", mos=known)
