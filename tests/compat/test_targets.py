"""The tables of `analyze` keep every column and key of version 1: see tests/helpers/format_samples.py."""

import contextlib
import json

import numpy as np
import pandas as pd
import pytest

from dissensus import read_ratings

from format_samples import SAMPLES, analyze_study, write_study

BEFORE = SAMPLES / "targets"
# Columns whose figures were wrong, with the name under which the paper's figure stays, if it does.
CORRECTED = {
    "stimuli": {"recovered_mos_low": "recovered_mos_p913_low", "recovered_mos_high": "recovered_mos_p913_high"},
    "raters": {"bias_se": None},
    "groups": {"extreme_model": None},
    "group_targets": dict.fromkeys(f"p{k}" for k in range(1, 6)),
    "extremes": {
        "alpha_se": "alpha_paper_se",
        "wald_low": "wald_paper_low",
        "wald_high": "wald_paper_high",
        "bootstrap_low": "bootstrap_paper_low",
        "bootstrap_high": "bootstrap_paper_high",
    },
}
for parameter in ("sigma", "lapse", "tau1", "tau2", "tau3", "tau4"):
    CORRECTED["groups"] |= {f"{parameter}{end}": f"{parameter}_paper{end}" for end in ("", "_low", "_high")}
    CORRECTED["groups"][f"{parameter}_clustered_se"] = None


@pytest.fixture(scope="module")
def today(tmp_path_factory):
    folder = tmp_path_factory.mktemp("targets")
    write_study(folder)
    with contextlib.chdir(folder):
        analyze_study("today")
    return folder / "today"


@pytest.mark.parametrize("name", sorted(file.stem for file in BEFORE.glob("*.csv")))
def test_a_table_keeps_its_columns_in_their_order_and_its_figures(name, today):
    before = pd.read_csv(BEFORE / f"{name}.csv")
    found = pd.read_csv(today / f"{name}.csv")
    assert [column for column in found if column in before] == list(before)
    for column in before:
        kept_as = CORRECTED.get(name, {}).get(column, column)
        if kept_as is None:
            assert found[column].notna().all()
        elif before[column].dtype.kind == "f":
            tolerance = 0.03 if column.startswith("bootstrap") else 2e-3
            np.testing.assert_allclose(found[kept_as], before[column], atol=tolerance, err_msg=column)
        else:
            assert found[kept_as].tolist() == before[column].tolist()


def keys(value, path=""):
    if not isinstance(value, dict):
        return {path}
    return {path}.union(*(keys(inner, f"{path}/{key}") for key, inner in value.items()))


def test_the_summary_keeps_its_keys(today):
    before, found = (json.loads((folder / "summary.json").read_text()) for folder in (BEFORE, today))
    assert keys(before) <= keys(found)
    papers = found["thresholds"]["groups_differ"]["p_value_paper"]
    assert papers == pytest.approx(before["thresholds"]["groups_differ"]["p_value"], rel=0.01)


def test_its_clustered_ratings_are_still_read():
    assert read_ratings(BEFORE / "clustered_ratings.csv", group="cluster").counts.sum() == 36 * 16
