"""One simulated study, in the shapes that JSON, Python, NumPy and MATLAB give it."""

import json

import numpy as np
import pytest
from scipy import sparse
from scipy.io import savemat

from dissensus import InputError, read_ratings

from studies import assert_same_votes, long_table, wide_table

STUDY = long_table(stimuli=20, raters=6)
MATRIX = wide_table(STUDY).set_index("stimulus")
BY_STIMULUS = MATRIX.to_dict("index")

DOCUMENTS = {
    "columns by row number": json.loads(STUDY.to_json()),
    "split": json.loads(STUDY.to_json(orient="split")),
    "rows by row number": json.loads(STUDY.to_json(orient="index")),
    "table with a schema": json.loads(STUDY.to_json(orient="table", index=False)),
    "columns as lists": STUDY.to_dict("list"),
    "rows as lists": [list(STUDY), *STUDY.to_numpy().tolist()],
    "records in a wrapper": {"version": 2, "results": STUDY.to_dict("records")},
    "scores by stimulus and rater": BY_STIMULUS,
    "a record with its raters' scores": [{"image": name, "scores": scores} for name, scores in BY_STIMULUS.items()],
}


def saved(folder, document):
    path = folder / "study.json"
    path.write_text(json.dumps(document))
    return path


@pytest.mark.parametrize("shape", DOCUMENTS)
def test_a_json_document_gives_its_votes(shape, tmp_path):
    assert_same_votes(read_ratings(saved(tmp_path, DOCUMENTS[shape])), STUDY)


def test_lists_of_votes_by_stimulus(tmp_path):
    document = {f"{name}.png": list(scores.values()) for name, scores in BY_STIMULUS.items()}
    ratings = read_ratings(saved(tmp_path, document))
    assert list(ratings.stimuli) == list(document)
    np.testing.assert_allclose(ratings.mos, MATRIX.mean(axis=1))


def test_columns_of_different_lengths_are_refused(tmp_path):
    columns = STUDY.to_dict("list")
    del columns["score"][3]
    with pytest.raises(InputError, match="differ in length"):
        read_ratings(saved(tmp_path, columns))


def test_a_key_that_stands_twice_loses_no_vote_in_silence(tmp_path):
    (tmp_path / "study.json").write_text('{"a.png": [1, 2, 3], "b.png": [3, 4, 5], "a.png": [5, 5, 4]}')
    with pytest.raises(InputError, match=r"'a.png' stands twice"):
        read_ratings(tmp_path / "study.json")


def test_a_sureal_data_set_may_join_paths_and_mark_gaps(tmp_path):
    (tmp_path / "dataset.py").write_text(
        '"""An invented data set."""\n'
        "import os\n"
        "import numpy as np\n"
        "root = 'videos'\n"
        "dis_videos = [\n"
        "    {'path': root + '/a.yuv', 'os': [-3, -2, float('nan'), 0]},\n"
        "    {'path': os.path.join(root, 'b.yuv'), 'os': [1, np.nan, 2, 3]},\n"
        "]\n"
    )
    ratings = read_ratings(tmp_path / "dataset.py", scale=(-3, 3))
    assert list(ratings.stimuli) == ["videos/a.yuv", "videos/b.yuv"]
    assert ratings.n.tolist() == [3, 3]
    np.testing.assert_allclose(ratings.mos, [-5 / 3, 2])


def test_a_structured_array(tmp_path):
    fields = [("stimulus", "S8"), ("rater", "U8"), ("score", "i4")]
    np.save(tmp_path / "study.npy", np.array(list(STUDY.itertuples(index=False)), fields))
    assert_same_votes(read_ratings(tmp_path / "study.npy"), STUDY)


def test_what_a_sparse_matrix_does_not_store_is_no_vote(tmp_path):
    votes = MATRIX.to_numpy(float).copy()
    votes[::3, 2] = 0
    savemat(tmp_path / "study.mat", {"votes": sparse.csc_array(votes)})
    ratings = read_ratings(tmp_path / "study.mat")
    np.testing.assert_allclose(ratings.mos, votes.mean(axis=1, where=votes > 0))


def test_names_that_fit_both_sides_of_a_matrix_are_asked_about(tmp_path):
    square = wide_table(long_table(stimuli=12, raters=12)).set_index("stimulus")
    np.savez(tmp_path / "study.npz", names=square.index.to_numpy(str), votes=square.to_numpy())
    with pytest.raises(InputError, match="named by row"):
        read_ratings(tmp_path / "study.npz")
    ratings = read_ratings(tmp_path / "study.npz", sheet="votes, named by row")
    assert list(ratings.stimuli) == list(square.index)
    np.testing.assert_allclose(ratings.mos, square.mean(axis=1))
