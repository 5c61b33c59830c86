import re
from inspect import signature

import pandas as pd
import pytest

import dissensus
from dissensus import InputError, figures

from studies import long_table, summary_table

pytestmark = pytest.mark.draws


def sections(folder):
    page = (folder / "report.html").read_text()
    assert not re.search(r"""(src|href)="(?!data:|#)""", page)
    assert not re.search(r"\b(nan|None)\b", re.sub(r'src="data:[^"]*"|None was', "", page))
    return re.findall(r"<h2>(.*?)</h2>", page)


@pytest.fixture(scope="module")
def full(study, tmp_path_factory):
    out = tmp_path_factory.mktemp("report")
    stimuli = pd.read_csv(study / "stimuli.csv")
    stimuli["level"] = [1, 2, 3, 4] * 18
    analysis = dissensus.analyze(
        study / "ratings.csv", out, stimuli=stimuli, group="panel", gof=True, effectiveness=4, images=study / "images"
    )
    return out, analysis


@pytest.fixture(scope="module")
def figure_arguments(full, evaluation):
    _, analysis = full
    return {"analysis": analysis, "run": evaluation, "factor": "level", "plan": dissensus.plan(analysis.ratings)}


def test_the_study_report_has_what_the_data_support(full, tmp_path):
    out, analysis = full
    assert sections(out) == [
        "Disagreement",
        "Images",
        "Factors",
        "Distributions",
        "Groups",
        "Raters",
        "Preferences",
        "What was read",
    ]
    vos = analysis.stimuli.set_index("stimulus")["vos"]
    shown = re.findall(r"<b>(.*?)</b>", (out / "report.html").read_text())
    assert shown == [*vos.nlargest(8).index, *vos.nsmallest(8).index]
    dissensus.analyze(summary_table(long_table()), tmp_path)
    assert sections(tmp_path) == ["Disagreement", "Distributions", "What was read"]


def test_the_model_report(evaluation):
    with_figures = ["Finding HVOS", "Predicted against observed", "Folds"]
    assert sections(evaluation) == ["Results", *with_figures, "Further metrics", "Hits and misses"]


@pytest.mark.parametrize("name", figures.__all__)
def test_every_figure_saves_as_pdf(name, figure_arguments, tmp_path):
    draw = getattr(figures, name)
    wanted = signature(draw).parameters.keys() & figure_arguments.keys()
    figure = draw(**{argument: figure_arguments[argument] for argument in wanted})
    figure.savefig(tmp_path / "figure.pdf")
    assert figure.axes[0].has_data()
    assert (tmp_path / "figure.pdf").read_bytes().startswith(b"%PDF")


def test_a_figure_says_what_it_needs():
    with pytest.raises(InputError, match="--group COL"):
        figures.group_thresholds(dissensus.analyze(long_table()))
