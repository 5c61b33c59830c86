import numpy as np
import pytest
from sklearn.metrics import adjusted_rand_score

import dissensus
from dissensus import InputError, stats
from dissensus.report.study.sentences import study_sentences

from studies import CARELESS, long_table, preference_study

pytestmark = pytest.mark.slow


def one_distortion(clusters, careless):
    long, stimuli, cluster = preference_study(clusters, careless=careless)
    stimuli = stimuli[stimuli["distortion"].isin(["none", "saturation"])].drop(columns="distortion")
    return long[long["stimulus"].isin(stimuli["stimulus"])], stimuli, cluster


def test_careless_raters_are_no_cluster():
    long, stimuli, _ = one_distortion(1, careless=True)
    analysis = dissensus.analyze(long, stimuli=stimuli)
    table = analysis.tables["preferences"]
    assert analysis.preferences.overall.clusters.k == 1
    assert set(CARELESS) == set(table["rater"][table["outlier"] == 1])


def test_raters_who_do_not_mind_the_distortion_are_a_cluster():
    long, stimuli, cluster = one_distortion(2, careless=False)
    clusters = dissensus.analyze(long, stimuli=stimuli).preferences.overall.clusters
    assert adjusted_rand_score(cluster, clusters.kmeans) == 1


def test_clusters_that_are_asked_for_are_not_called_found():
    long, stimuli, _ = one_distortion(1, careless=False)
    analysis = dissensus.analyze(long, stimuli=stimuli, clusters=3)
    assert analysis.tables["clustered_ratings"]["cluster"].nunique() == 3
    assert any("The data show no clusters" in warning for warning in analysis.summary["warnings"])
    assert "cut into 3, as asked" in study_sentences(analysis)[-1]


def test_clustering_by_coefficients():
    long, stimuli, _ = one_distortion(2, careless=False)
    ratings = dissensus.read_ratings(long, stimuli=stimuli)
    by_curves = dissensus.analyze(ratings, clusters=2, cluster_by="curves").preferences.overall.clusters
    by_coefficients = dissensus.analyze(ratings, clusters=2, cluster_by="coefficients").preferences.overall.clusters
    assert by_coefficients.silhouette < by_curves.silhouette

    references = stats.find_references(ratings, "reference", "level")
    expected = stats.fit_preferences(ratings, "level", None, references, 0, "coefficients", 2).overall.clusters
    np.testing.assert_array_equal(by_coefficients.kmeans, expected.kmeans)


def test_impossible_requests_are_refused():
    long, stimuli, _ = one_distortion(1, careless=False)
    with pytest.raises(InputError, match="need --level COL"):
        dissensus.analyze(long_table(), clusters=2)
    with pytest.raises(InputError, match="--clusters must be from 1"):
        dissensus.analyze(long, stimuli=stimuli, clusters=40)
    with pytest.raises(InputError, match="colour"):
        dissensus.analyze(long, stimuli=stimuli, cluster_by="colour")
