"""Archives, arrays and nested documents give the table that they hold, within the limits."""

import gzip
import json
import zipfile

import h5py
import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat

from dissensus import InputError, read_ratings
from dissensus.ratings import limits

from studies import long_table, wide_table

LONG = long_table()
WIDE = wide_table(LONG)
NAMES = WIDE.iloc[:, 0].to_numpy(dtype=str)
VOTES = WIDE.iloc[:, 1:].to_numpy(dtype=float)
MATLAB_VARIABLES = {"names": NAMES.astype(object), "votes": VOTES}
STIMULUS, RATER, SCORE = LONG.columns[:3]


def zipped(path, members):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return path


def save_matlab_7_3(path, fill):
    with h5py.File(path, "w", userblock_size=512) as file:
        fill(file)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


def assert_is_the_study(ratings):
    np.testing.assert_allclose(np.sort(ratings.mos), np.sort(VOTES.mean(axis=1)))
    assert len(ratings.raters) == VOTES.shape[1]


WRITERS = {
    "s.npz": lambda path: np.savez_compressed(path, names=NAMES, votes=VOTES),
    "turned.npz": lambda path: np.savez(path, names=NAMES, votes=VOTES.T),
    "big_endian.npy": lambda path: np.save(path, np.asfortranarray(VOTES.astype(">f4"))),
    "cells.mat": lambda path: savemat(path, MATLAB_VARIABLES, do_compression=True),
    "struct.mat": lambda path: savemat(path, {"study": MATLAB_VARIABLES}),
    "hdf5.mat": lambda path: save_matlab_7_3(path, lambda file: file.create_dataset("votes", data=VOTES.T)),
    "s.csv.gz": lambda path: path.write_bytes(gzip.compress(WIDE.to_csv(index=False).encode())),
    "mac.zip": lambda path: zipped(path, {"a/s.csv": WIDE.to_csv(index=False), "__MACOSX/a/._s.csv": "\0"}),
}


@pytest.mark.parametrize("name", WRITERS)
def test_a_container_gives_its_matrix(name, tmp_path):
    WRITERS[name](tmp_path / name)
    assert_is_the_study(read_ratings(tmp_path / name))


@pytest.mark.parametrize("name", WRITERS)
def test_a_file_cut_short_is_refused(name, tmp_path):
    path = tmp_path / name
    WRITERS[name](path)
    path.write_bytes(path.read_bytes()[:-60])
    with pytest.raises(InputError, match=name):
        read_ratings(path)


def test_records_under_keys(tmp_path):
    by_stimulus = {name: rows[[RATER, SCORE]] for name, rows in LONG.groupby(STIMULUS)}
    lists = {name: rows.to_dict("records") for name, rows in by_stimulus.items()}
    mappings = {name: rows.set_index(RATER).to_dict("index") for name, rows in by_stimulus.items()}
    images = [{"file": name, "width": 640} for name in NAMES]
    beside_others = {"images": images, "ratings": LONG.to_dict("records")}
    path = tmp_path / "s.json"
    documents = [
        (lists, {}),
        (mappings, {"stimulus": "key", "rater": "inner key"}),
        (beside_others, {}),
    ]
    for document, options in documents:
        path.write_text(json.dumps(document))
        assert_is_the_study(read_ratings(path, **options))


def test_two_tables_in_an_archive_need_a_choice(tmp_path):
    other = long_table(seed=1).to_csv(index=False)
    path = zipped(tmp_path / "s.zip", {"main.csv": LONG.to_csv(index=False), "pilot.csv": other})
    with pytest.raises(InputError, match="--sheet main.csv") as refusal:
        read_ratings(path)
    assert "--sheet pilot.csv" in str(refusal.value)
    assert "*" not in str(refusal.value)  # the same raters and stimuli stand in both
    assert_is_the_study(read_ratings(path, sheet="main.csv"))


def test_an_archive_with_a_file_for_each_rater(tmp_path):
    members = {}
    for name, rows in LONG.groupby(RATER):
        members[f"{name}.csv"] = rows[[STIMULUS, SCORE]].to_csv(index=False)
    path = zipped(tmp_path / "s.zip", members)
    with pytest.raises(InputError, match=r"--sheet '\*'"):
        read_ratings(path)
    assert_is_the_study(read_ratings(path, sheet="*"))


def test_pickles_are_not_loaded(tmp_path):
    np.save(tmp_path / "s.npy", np.array([{"a": 1}, {"b": 2}]))
    np.savez(tmp_path / "s.npz", votes=VOTES, names=NAMES.astype(object))
    for name in ("s.npy", "s.npz"):
        with pytest.raises(InputError, match="pickled"):
            read_ratings(tmp_path / name)


def test_every_packed_container_keeps_to_one_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "ALWAYS_UNPACKED", 100_000)
    zeros = np.zeros((1000, 1000))
    (tmp_path / "s.gz").write_bytes(gzip.compress(zeros.tobytes()))
    zipped(tmp_path / "s.zip", {"s.csv": zeros.tobytes()})
    zipped(tmp_path / "s.ods", {"mimetype": "", "content.xml": zeros.tobytes()})
    np.savez_compressed(tmp_path / "s.npz", votes=zeros)
    savemat(tmp_path / "s.mat", {"votes": zeros}, do_compression=True)
    save_matlab_7_3(tmp_path / "h.mat", lambda file: file.create_dataset("votes", (10**4, 10**4), float))
    for path in tmp_path.iterdir():
        with pytest.raises(InputError, match="unpacked size in bytes .* past the limit"):
            read_ratings(path)


def test_repeated_cells_of_opendocument_count_in_full(tmp_path):
    cell = '<table:table-cell table:number-columns-repeated="16000" office:value-type="float" office:value="1"/>'
    row = f'<table:table-row table:number-rows-repeated="1000000">{cell}</table:table-row>'
    spaces = " ".join(
        f'xmlns:{name}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"' for name in ("office", "table")
    )
    content = (
        f'<office:document-content {spaces}><table:table table:name="a">{row}</table:table></office:document-content>'
    )
    path = zipped(tmp_path / "s.ods", {"mimetype": "", "content.xml": content})
    with pytest.raises(InputError, match="past the limit"):
        read_ratings(path)


def test_a_cube_is_not_flattened(tmp_path):
    np.save(tmp_path / "s.npy", np.stack([VOTES, VOTES]))
    with pytest.raises(InputError, match=r"shape \(2, "):
        read_ratings(tmp_path / "s.npy")


def test_a_frame_and_its_archive_agree(tmp_path):
    LONG.to_csv(tmp_path / "s.zip", index=False, compression={"method": "zip", "archive_name": "s.csv"})
    assert read_ratings(tmp_path / "s.zip").describe() == read_ratings(pd.DataFrame(LONG)).describe()
