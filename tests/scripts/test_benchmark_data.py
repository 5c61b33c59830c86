"""The script that builds the benchmarks' data, on invented files in the published layouts and a server of our own."""

import io
import json
import sqlite3
import threading
from contextlib import closing
from dataclasses import replace
from functools import partial
from http.server import BaseHTTPRequestHandler, HTTPServer
from urllib.error import URLError
from urllib.request import ProxyHandler, build_opener
from zipfile import ZipFile

import numpy as np
import pandas as pd
import pytest
from PIL import Image
from PIL.JpegImagePlugin import get_sampling
from scipy.io import savemat

import benchmark_data
from public_data import copies, downloads
from public_data.downloads import Download, Downloads
from public_data.study import Counts, subset

STUDIES = {study.name: study for study in benchmark_data.STUDIES}
TABLE = b"stimulus,rater,score\na,x,1\na,y,2\nb,x,4\nb,y,5\n"
TABLE_COUNTS = Counts(stimuli=2, raters=2, ratings=4, mean=3.0)


@pytest.fixture(autouse=True)
def _only_our_server_is_reached(monkeypatch):
    def open_if_local(url, timeout):
        if not url.startswith("http://127.0.0.1:"):
            raise URLError("no network")
        return build_opener(ProxyHandler({})).open(url, timeout=timeout)

    monkeypatch.setattr(downloads, "urlopen", open_if_local)


@pytest.fixture
def server():
    """Serves /table.csv whole, breaks off in the middle of /cut.csv, and has nothing else."""
    requests = []

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            requests.append(self.path)
            body = {"/table.csv": TABLE, "/cut.csv": TABLE[:20]}.get(self.path)
            if body is None:
                self.send_error(404)
                return
            self.send_response(200)
            self.send_header("Content-Length", str(len(TABLE)))
            self.end_headers()
            self.wfile.write(body)

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as running:
        running.url = f"http://127.0.0.1:{running.server_port}"
        running.requests = requests
        threading.Thread(target=running.serve_forever, kwargs={"poll_interval": 0.01}, daemon=True).start()
        yield running
        running.shutdown()


@pytest.fixture
def run(tmp_path, capsys):
    """Run the script, and give its status and what it printed."""

    def run_script(*flags):
        status = benchmark_data.main([str(tmp_path / "downloads"), str(tmp_path / "data"), *flags])
        return status, capsys.readouterr().out

    return run_script


def study_of(name, url, counts=TABLE_COUNTS):
    build = partial(copies.copy, {"ratings.csv": Download(f"{name}.csv", url)})
    return replace(copies.KONIQ, path=name, terms="Be kind.", build=build, tables={f"{name}/ratings.csv": counts})


def files_in(folder):
    return sorted(path.relative_to(folder).as_posix() for path in folder.rglob("*") if path.is_file())


def test_a_file_is_fetched_once_and_a_study_is_never_replaced(server, run, tmp_path, monkeypatch):
    monkeypatch.setattr(benchmark_data, "STUDIES", [study_of("good", f"{server.url}/table.csv")])
    built = tmp_path / "data/good/ratings.csv"
    status, printed = run()
    assert status == 0
    assert "Terms: Be kind." in printed
    assert built.read_bytes() == TABLE

    built.write_bytes(TABLE + b"c,x,1\n")
    status, printed = run()
    assert status == 1
    assert "is left as it is" in printed
    assert "has 5 ratings, and ours has 4." in printed

    built.unlink()
    built.parent.rmdir()
    assert run()[0] == 0
    assert server.requests == ["/table.csv"]


def test_a_failure_leaves_nothing_behind_and_the_others_go_on(server, run, tmp_path, monkeypatch):
    studies = [
        study_of("cut", f"{server.url}/cut.csv"),
        study_of("gone", f"{server.url}/gone.csv"),
        study_of("changed", f"{server.url}/table.csv", replace(TABLE_COUNTS, mean=3.00001)),
        study_of("good", f"{server.url}/table.csv"),
    ]
    monkeypatch.setattr(benchmark_data, "STUDIES", studies)
    status, printed = run()
    assert status == 1
    assert f"only 20 of {len(TABLE)} bytes arrived" in printed
    assert "404" in printed
    assert "a mean of 3.000000, and ours has 3.000010" in printed
    outcomes = [line.split(maxsplit=1)[1] for line in printed.splitlines()[-4:]]
    assert outcomes == ["not built", "not built", "differs from ours", "ready"]
    assert files_in(tmp_path / "downloads") == ["changed.csv", "good.csv"]
    assert files_in(tmp_path / "data") == ["changed/ratings.csv", "good/ratings.csv"]
    assert run("--only", "good")[0] == 0


def test_without_a_network_it_says_where_each_file_is_and_where_it_goes(run, tmp_path):
    status, printed = run()
    assert status == 1
    assert printed.count("not built") == len(STUDIES)
    assert "https://live.ece.utexas.edu/research/ChallengeDB/index.html" in printed
    for name in ("ChallengeDB_release.zip", "OASIS.zip", "OASIS-beauty/depthDat.csv"):
        assert f"Save it as {tmp_path / 'downloads' / name}" in printed
    assert files_in(tmp_path) == []


@pytest.mark.parametrize(("name", "study"), [("live", "live-challenge"), ("oasis", "oasis"), ("bass", "bass")])
def test_a_subset_names_each_of_our_images_once(name, study):
    assert len(set(subset(name))) == len(subset(name)) == STUDIES[study].images


def picture(kind, grey=128):
    buffer = io.BytesIO()
    Image.new("RGB", (16, 8), (grey, grey, grey)).save(buffer, kind)
    return buffer.getvalue()


def zipped(members):
    buffer = io.BytesIO()
    with ZipFile(buffer, "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def put(folder, files):
    for name, content in files.items():
        path = folder / "downloads" / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content.encode() if isinstance(content, str) else content)


def build(name, folder, files):
    """Build a study from these downloads, and give the path of the result."""
    put(folder, files)
    STUDIES[name].build(Downloads(folder / "downloads"), folder / "built")
    return folder / "built"


def lines(path):
    return path.read_text().splitlines()


def live_release():
    variables = {
        "AllImages_release": np.array([["t1.bmp"], ["100.bmp"], ["101.bmp"], ["10.JPG"]], dtype=object),
        "AllMOS_release": np.array([[1.0, 20.123456, 30.0, 40.5]]),
        "AllStdDev_release": np.array([[2.0, 11.0, 12.0, 13.0]]),
    }
    members = {
        "README.txt": "The notice.",
        "Images/100.bmp": picture("BMP", 50),
        "Images/10.JPG": picture("JPEG", 200),
    }
    for name, values in variables.items():
        buffer = io.BytesIO()
        savemat(buffer, {name: values})
        members[f"Data/{name}.mat"] = buffer.getvalue()
    return {f"ChallengeDB_release/{name}": content for name, content in members.items()}


def test_live(tmp_path):
    built = build("live-challenge", tmp_path, {"ChallengeDB_release.zip": zipped(live_release())})
    assert lines(built / "scores.csv") == ["image,mos,sd", "100.jpg,20.1235,11.0", "10.jpg,40.5,13.0"]
    assert files_in(built) == ["NOTICE.txt", "images/10.jpg", "images/100.jpg", "scores.csv"]
    with Image.open(built / "images/100.jpg") as image:
        assert image.getpixel((0, 0)) == (50, 50, 50)
        assert get_sampling(image) == 0
        assert image.quantization[0][0] == 2  # a tenth of the standard's 16, which is quality 95


def test_an_archive_that_lacks_an_image_leaves_no_half_built_study(run, tmp_path):
    release = live_release()
    del release["ChallengeDB_release/Images/10.JPG"]
    put(tmp_path, {"ChallengeDB_release.zip": zipped(release)})
    status, printed = run("--only", "live-challenge")
    assert status == 1
    assert "holds no 10.JPG" in printed
    assert list((tmp_path / "data").iterdir()) == []


def test_too_few_images_are_noticed(run, tmp_path):
    put(tmp_path, {"ChallengeDB_release.zip": zipped(live_release())})
    assert "has 2 images, and ours has 930" in run("--only", "live-challenge")[1]


def test_avt(tmp_path):
    small = "a_b.mkv_1frame_crf_03_height_0896"
    large = "c.mov_1frame_crf_21_height_0912"
    crowd = [
        (7, "", "user_registered", "-1"),
        (7, f"./images/{small}_tl.png", "acr", "2"),
        (7, f"./images/{large}_tr.png", "acr", "3"),
        (9, f"./images/{small}_br.png", "acr", "5"),
    ]
    with closing(sqlite3.connect(tmp_path / "ratings.db")) as connection:
        table = pd.DataFrame(crowd, columns=["user_ID", "stimuli_file", "rating_type", "rating"])
        table.to_sql("ratings", connection)
    files = {
        "image_quality_test/test_1/per_user.csv": f"image_name,user1,user2,mos,ci\n{small},4,3,3.5,1\n{large},1,1,1,\n",
        "image_quality_test/test_2/ratings.db": (tmp_path / "ratings.db").read_bytes(),
        f"image_quality_test/test_1/images/{small}.png": picture("PNG"),
    }
    built = build("avt-images", tmp_path, files)
    assert files_in(built / "images") == [f"{small}.jpg"]
    assert lines(built / "stimuli.csv") == [
        "stimulus,source,crf,height",
        f"{small},a_b.mkv,3,896",
        f"{large},c.mov,21,912",
    ]
    assert lines(built / "lab_and_crowd.csv") == [
        "stimulus,rater,panel,score",
        f"{small},user1,lab,4",
        f"{small},user2,lab,3",
        f"{large},user1,lab,1",
        f"{large},user2,lab,1",
        f"{small},crowd7,crowd,2",
        f"{small},crowd9,crowd,5",
    ]


def test_oasis(tmp_path):
    items = ["item,Theme,Category", "1,Acorns1,Object", "2,Baby1,Person", "3,Angryface2,Person"]
    ratings = [
        "age,gender,subjID,item,beauty,PHQ",
        "45,2,12,3,7,0",
        "45,2,12,1,NA,0",
        "29,1,4,3,2,0",
        "29,1,4,2,3,0",
        "30,3,5,1,6,0",
    ]
    files = {
        "OASIS-beauty/means_per_image.csv": "\n".join(items),
        "OASIS-beauty/depthDat.csv": "\n".join(ratings),
        "OASIS.zip": zipped({"images/Acorns 1.jpg": "acorns", "images/Angry face 2.jpg": "face"}),
    }
    built = build("oasis", tmp_path, files)
    assert lines(built / "images/Angry face 2.jpg") == ["face"]
    assert lines(built / "stimuli.csv") == [
        "image,theme,category",
        "Acorns 1.jpg,Acorns,Object",
        "Angry face 2.jpg,Angry face,Person",
    ]
    assert lines(built / "ratings.csv") == [
        "image,rater,score,gender,age_band",
        "Acorns 1.jpg,r005,6,other,30-44",
        "Angry face 2.jpg,r004,2,male,18-29",
        "Angry face 2.jpg,r012,7,female,45+",
    ]


def test_the_paintings_are_laid_out_by_hand_and_then_checked(run, tmp_path):
    status, printed = run("--only", "paintings")
    assert status == 1
    assert "https://github.com/hil-se/comparative_painting" in printed
    assert "paintings/beauty.csv" in printed
    assert "paintings/images" in printed

    folder = tmp_path / "data/paintings"
    (folder / "images").mkdir(parents=True)
    (folder / "beauty.csv").write_bytes(TABLE.replace(b"stimulus", b"image"))
    _, printed = run("--only", "paintings")
    assert "has 4 ratings, and ours has 11760." in printed
    assert "has 0 images, and ours has 239." in printed


def test_bass(tmp_path):
    columns = "val_mean_{0},aro_mean_{0},val_sd_{0},aro_sd_{0},val_n_{0},aro_n_{0}"
    published = [
        f"file_name,{columns.format('us')},{columns.format('ch')}",
        "abuse.png,1,1,1,1,9,9,1,1,1,1,9,9",
        "ant.png,2.123456789,3.5,0.5,0.6,10,11,4.5,5.5,0.7,0.8,12,13",
    ]
    built = build("bass", tmp_path, {"BASS/BASS_data.csv": "\n".join(published), "BASS/images/ant.png": "ant"})
    assert files_in(built / "images") == ["ant.png"]
    header = "image,country,mos,sd,n"
    assert lines(built / "valence.csv") == [header, "ant.png,US,2.123457,0.5,10", "ant.png,China,4.5,0.7,12"]
    assert lines(built / "arousal.csv") == [header, "ant.png,US,3.5,0.6,11", "ant.png,China,5.5,0.8,13"]


def test_ccriq(tmp_path):
    sheet = [
        [None, None, None, None, "Subject", "-->", 1, 1, 2],
        [None, None, None, None, None, None, "Ghent", "Ghent", "ITS"],
        ["filename", "scene", "camera", "type", "MP", None, "HD", "4K", "HD"],
        ["a.jpg", "Alps", "A", "phon", 1, None, 2, 3, None],
        ["b.JPG", "Alps", "B", "dslr", 20, None, None, None, 5],
    ]
    workbook = io.BytesIO()
    pd.DataFrame(sheet).to_excel(workbook, sheet_name="Primary Study", header=False, index=False)
    built = build("ccriq", tmp_path, {"translator-to-suJSON/CCRIQ_Primary_Study_data_3labs.xlsx": workbook.getvalue()})
    expected = ["stimulus,rater,lab,score", "a.jpg@HD,r1,Ghent,2", "a.jpg@4K,r1,Ghent,3", "b.JPG@HD,r2,ITS,5"]
    assert lines(built) == expected


def test_vcc2020(tmp_path):
    def answer(listener, question, sample, score, state="Valid"):
        return {
            "listener": {"id": listener, "state": state},
            "question": {"experimental_manifest_id": question},
            "samples": {"sample_a": {"name": sample}},
            "score_value": score,
        }

    panels = {
        "English": [
            answer("x", "3aW7q2AMO5V2", "one", 1),
            answer("x", "similarity", "one", 2),
            answer("y", "3aW7q2AMO5V2", "one", 3, state="Invalid"),
            answer("x", "3aW7q2AMO5V2", "two", 4),
        ],
        "Japanese": [answer("x", "rve6o1b6Odw2", "two", 5)],
    }
    members = {}
    for panel, answers in panels.items():
        members[f"info/scores/VCC2020-scores-{panel}Listeners.json"] = json.dumps({"result": {"scores": answers}})
    built = build("vcc2020", tmp_path, {"VCC2020-listeningtest/VCC2020-listeningtest-info.zip": zipped(members)})
    assert lines(built) == ["stimulus,rater,panel,score", "one,r1,English,1", "two,r1,English,4", "two,r2,Japanese,5"]
