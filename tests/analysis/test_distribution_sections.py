import numpy as np
import pandas as pd
import pytest

import dissensus
from dissensus import InputError, figures, stats
from dissensus.report.study.sentences import study_sentences

GSD = stats.FAMILIES["gsd"]


def histograms(stimuli, votes, camps=False):
    """Simulated from the GSD, or from two camps of viewers."""
    rng = np.random.default_rng(0)
    psi = rng.uniform(1.5, 4.5, stimuli)
    rho = rng.uniform(0.6, 0.95, stimuli)
    pmf = GSD.pmf(np.column_stack([psi, rho]), 5)
    if camps:
        pmf[:] = [0.05, 0.4, 0.1, 0.4, 0.05]
    counts = pd.DataFrame(rng.multinomial(votes, pmf), columns=[f"count{k}" for k in range(1, 6)])
    return counts.assign(stimulus=[f"img{i}" for i in range(stimuli)])


@pytest.mark.parametrize(
    ("votes", "camps", "consistent", "sentence"),
    [
        (24, False, True, "The GSD fits this study"),
        (24, True, False, "The GSD does not fit this study"),
        (3, False, None, "Too few votes to tell"),
    ],
)
def test_the_verdict(votes, camps, consistent, sentence):
    analysis = dissensus.analyze(histograms(60, votes, camps), gof=True)
    assert analysis.summary["gof"]["consistent"] is consistent
    assert sentence in " ".join(study_sentences(analysis))


def test_the_p_p_plot_draws_each_familys_p_values():
    analysis = dissensus.analyze(histograms(60, 12), compare_families="probit,sli")
    lines = {line.get_label(): line for line in figures.p_value_plot(analysis).axes[0].lines}
    assert list(lines) == ["gsd", "probit", "sli", "significance line"]
    for family in ("gsd", "probit", "sli"):
        p_values = stats.g_test(analysis.ratings.counts, family).p_value
        level, share = lines[family].get_data()
        np.testing.assert_allclose(share, (p_values[:, None] <= level).mean(axis=0))


def test_effectiveness_is_tested_where_there_are_enough_votes():
    table = pd.concat([histograms(4, 200), histograms(1, 20).assign(stimulus="few")])
    analysis = dissensus.analyze(table, effectiveness="12")
    found = analysis.tables["effectiveness"]
    expected = stats.effectiveness(analysis.ratings.counts[:4], 12, samples=3000, seed=1)
    np.testing.assert_allclose(found["difference"], expected.difference, atol=0.06)
    assert analysis.summary["effectiveness"]["12"]["family_better"] == 1
    assert "Effectiveness at 12 votes leaves out 1 stimuli with under 24." in analysis.summary["warnings"]

    counts, edges, _ = figures.effectiveness_histogram(analysis).axes[0].patches[0].get_data()
    np.testing.assert_array_equal(counts, np.histogram(found["difference"], edges)[0])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"effectiveness": 50}, "needs stimuli with 100 or more"),
        ({"effectiveness": "many"}, "numbers of votes"),
        ({"compare_families": "gsd,beta"}, "beta"),
        ({"clusters": 2}, "needs rater ids"),
        ({"no_lapse": True}, "needs --group COL"),
        ({"balanced": True}, "needs --group COL"),
        ({"content": "film"}, "film"),
    ],
)
def test_what_the_input_cannot_give_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        dissensus.analyze(histograms(12, 24), **options)
