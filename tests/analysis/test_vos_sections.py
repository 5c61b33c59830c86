import numpy as np
import pandas as pd
import pytest

import dissensus
from dissensus import InputError, read_ratings, stats

from studies import from_matrix, long_table, preference_study


def test_references_are_left_out_of_the_map_and_the_cut():
    long, stimuli, _ = preference_study(3, careless=False)
    analysis = dissensus.analyze(long, stimuli=stimuli.drop(columns="level"), exclude_references=True)
    raw = analysis.stimuli["vos_raw"]
    distorted = raw[stimuli["level"] > 0]
    np.testing.assert_allclose(analysis.stimuli["vos"], (raw - distorted.min()) / np.ptp(distorted))
    np.testing.assert_array_equal(analysis.stimuli["hvos"], raw > distorted.mean() + distorted.std(ddof=0))
    assert analysis.summary["vos"]["references_excluded"] == 21
    assert (analysis.stimuli["hvos"] != stats.compute_vos(analysis.ratings).hvos).any()


def test_excluding_references_needs_some():
    with pytest.raises(InputError, match="found no reference"):
        dissensus.analyze(long_table(), exclude_references=True)


@pytest.mark.parametrize(("fewest", "warns"), [(10, True), (56, False)])
def test_uneven_votes_get_a_warning_with_the_true_shares(fewest, warns):
    scores = np.random.default_rng(0).normal(50, 10, (4000, 60)).clip(0, 100)
    scores[:2000, fewest:] = np.nan
    vos = stats.compute_vos(read_ratings(from_matrix(scores), scale=(0, 100)), "none")
    warnings = [warning for warning in vos.warnings if "uneven numbers of votes" in warning]
    assert len(warnings) == warns
    if warns:
        percentages = [word for word in warnings[0].split() if word.endswith("%")]
        promised = [float(word[:-1]) / 100 for word in percentages]
        np.testing.assert_allclose(promised, vos.hvos.reshape(2, -1).mean(axis=1), atol=0.02)


def test_content_takes_a_chance_finding_away(tmp_path, cli):
    """Two of eight scenes are disputed, and both happen to be among the four of one kind."""
    scene = np.arange(160) // 20
    spread = np.where(scene < 2, 14, 6)[:, None]
    noise = np.random.default_rng(0).normal(size=(160, 20))
    long = from_matrix((50 + spread * noise).clip(0, 100))
    stimuli = pd.DataFrame(
        {"stimulus": long["stimulus"].unique(), "film": scene, "kind": np.where(scene < 4, "a", "b")}
    )
    options = {"stimuli": stimuli, "scale": (0, 100)}

    unaware = dissensus.analyze(long, **options).summary
    assert unaware["factors"]["tests"]["kind"]["p_value"] < 0.001
    assert any("--content COL" in warning for warning in unaware["warnings"])

    for named in ({"content": "film"}, {"stimuli": stimuli.rename(columns={"film": "scene"})}):
        test = dissensus.analyze(long, **options | named).summary["factors"]["tests"]["kind"]
        assert test["unit"] == "contents"
        # Of the 70 ways to deal the scenes to the two kinds, 30 keep the disputed ones together.
        assert test["p_value"] == pytest.approx(30 / 70, abs=0.04)


def test_the_papers_mann_whitney_test_is_kept_under_its_name():
    noise = np.random.default_rng(1).normal(50, 10, (200, 24)).clip(0, 100)
    test = dissensus.analyze(from_matrix(noise), scale=(0, 100)).summary["vos"]["mann_whitney"]
    assert test["p_value_paper"] < 1e-10
    assert test["p_value"] > 0.05


def test_the_sos_excess_is_measured_from_the_parabola_under_both_its_names():
    stimuli = dissensus.analyze(long_table()).stimuli
    largest_variance = (stimuli["mos"] - 1) * (5 - stimuli["mos"])
    parabola = np.polyval(np.polyfit(largest_variance, stimuli["vos"], 1), largest_variance)
    np.testing.assert_allclose(stimuli["sos_excess"], stimuli["vos"] - parabola, atol=1e-9)
    assert stimuli["vos_excess"].equals(stimuli["sos_excess"])
