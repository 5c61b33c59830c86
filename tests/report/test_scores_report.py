"""The report of predict, from invented tables."""

import re

import numpy as np
import pandas as pd
import pytest
from PIL import Image

from dissensus.inference.batch.counts import count_written
from dissensus.inference.batch.row_format import format_of
from dissensus.report.predictions.figures import score_histogram, vos_against_mos
from dissensus.report.predictions.page import scores_page
from dissensus.report.predictions.scores import Scores

from artists import axis_labels, legend, points, series

pytestmark = pytest.mark.draws

SCALE = np.arange(1.0, 6)


def stored(path, rows):
    columns = [*rows[0], "error"]
    row_format = format_of(path, columns, {name: name for name in columns})
    path.write_bytes(row_format.header + b"".join(map(row_format.encode, rows)))
    return Scores.read(path, row_format)


def galleries(page):
    parts = page.split("<h3>")[1:]
    return {part.partition("</h3>")[0]: re.findall("<b>(.*?)</b>", part) for part in parts}


def test_unfamiliar_images_are_counted_drawn_and_shown_apart(tmp_path):
    rows = []
    for n in range(30):
        unfamiliar = int(n in (0, 29))
        rows.append({"image": f"i{n}", "mos": 1 + n / 10, "vos": n / 29, "unfamiliar": unfamiliar})
    scores = stored(tmp_path / "p.csv", [*rows, rows[28], {"image": "x", "error": "<i>x</i> is broken."}])
    page = scores_page(scores, SCALE, [])
    assert galleries(page) == {
        "Most disputed": [f"i{n}" for n in range(28, 20, -1)],
        "Least disputed": [f"i{n}" for n in range(1, 9)],
        "All of them": ["i0", "i29"],
    }
    assert "Images scored: 30. Rows with an error: 1." in page
    assert "should not be trusted: 2 (6.7%)" in page
    assert "&lt;i&gt;x" in page
    assert count_written(scores.path, scores.row_format).unfamiliar == 2

    histogram = score_histogram(scores, "vos")
    assert series(histogram, "familiar").get_data().values.tolist() == [0, *[1] * 28, 0]
    assert series(histogram, "unfamiliar").get_data().values.tolist() == [1] * 30
    assert points(vos_against_mos(scores), "unfamiliar").tolist() == [[1, 0], [3.9, 1]]


def invented(images):
    rng = np.random.default_rng(0)
    table = pd.DataFrame({name: rng.random(images).round(4) for name in ("sd", "vos", "p_hvos")})
    table["mos"] = rng.uniform(2, 4, images).round(4)
    table["hvos"] = (table["p_hvos"] > 0.7).astype(int)
    table["unfamiliar"] = (rng.random(images) < 0.2).astype(int)
    table["image"] = [f"i{n}" for n in range(images)]
    return table


@pytest.mark.parametrize(
    ("column", "label", "usual_range"),
    [("mos", "MOS", (1, 5)), ("sd", "SD", None), ("vos", "VOS", (0, 1)), ("p_hvos", "p_hvos", (0, 1))],
)
def test_a_histogram_stacks_the_unfamiliar_images_on_the_others(tmp_path, column, label, usual_range):
    table = invented(80)
    scores = stored(tmp_path / "p.csv", table.to_dict("records"))
    figure = score_histogram(scores, column, usual_range)
    assert axis_labels(figure) == (label, "Images")

    values = table[column]
    ends = usual_range or (values.min(), values.max())
    for name, flag in {"familiar": 0, "unfamiliar": 1}.items():
        tops, edges, bottoms = series(figure, name).get_data()
        expected, expected_edges = np.histogram(values[table["unfamiliar"] == flag], 30, ends)
        assert (tops - bottoms).tolist() == expected.tolist()
        assert edges == pytest.approx(expected_edges)


def test_the_scatter_draws_each_image_once_in_its_class(tmp_path):
    table = invented(80)
    figure = vos_against_mos(stored(tmp_path / "p.csv", table.to_dict("records")))
    assert axis_labels(figure) == ("MOS", "VOS")
    classes = {
        "LVOS": table.query("hvos == 0 and unfamiliar == 0"),
        "HVOS": table.query("hvos == 1 and unfamiliar == 0"),
        "unfamiliar": table.query("unfamiliar == 1"),
    }
    assert legend(figure) == list(classes)
    for label, images in classes.items():
        assert points(figure, label).tolist() == images[["mos", "vos"]].to_numpy().tolist()


def test_the_scatter_of_many_images_samples_the_whole_file(tmp_path):
    rows = [{"image": f"i{n}", "mos": n, "vos": 0.5} for n in range(6000)]
    figure = vos_against_mos(stored(tmp_path / "p.csv", rows))
    positions = points(figure, "LVOS")[:, 0]
    assert len(set(positions)) == len(positions) == 5000
    assert positions.mean() == pytest.approx(3000, abs=50)


def test_a_classifiers_page_is_small_offline_and_escaped(tmp_path):
    image = tmp_path / '"><script>.png'
    Image.new("RGB", (900, 900)).save(image)
    rows = [{"image": f"i{n}", "p_hvos": n / 10_000, "hvos": 0} for n in range(6000)]
    scores = stored(tmp_path / "p.jsonl", [*rows, {"image": str(image), "p_hvos": 0.9, "hvos": 1}])
    page = scores_page(scores, SCALE, [])
    assert list(galleries(page)) == ["Most disputed", "Least disputed"]
    assert galleries(page)["Most disputed"][0].endswith("&#34;&gt;&lt;script&gt;.png")
    assert "<script" not in page
    assert "nfamiliar" not in page
    assert re.findall('src="([^;]*)', page) == ["data:image/svg+xml", "data:image/jpeg"]
    assert len(page) < 50_000
