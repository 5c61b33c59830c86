import errno
import io
import json
import shutil

import numpy as np
import pytest
from PIL import Image

import dissensus
from dissensus import InputError, read_ratings
from dissensus.data.study import build_study
from dissensus.images import decode, inspection

from studies import overrides

DAMAGED = ["img000.png", "img007.png", "img020.png", "img033.png", "img046.png"]
WARNING = "5 of 72 rated stimuli are left out, since their image cannot be read"


def jpeg(file, **options):
    buffer = io.BytesIO()
    with Image.open(file) as image:
        image.save(buffer, "JPEG", quality=95, **options)
    return buffer.getvalue()


@pytest.fixture
def images(study, tmp_path):
    """The study's images, of which five are damaged, each in its own way. The last three have a whole header."""
    folder = shutil.copytree(study / "images", tmp_path / "images")
    empty, text, png, baseline, progressive = (folder / name for name in DAMAGED)
    empty.write_bytes(b"")
    text.write_text("<html>Not found</html>")
    png.write_bytes(png.read_bytes()[:-200])
    baseline.write_bytes(jpeg(baseline)[:-40])
    progressive.write_bytes(jpeg(progressive, progressive=True)[:-40])
    return folder


def fail_to_open(monkeypatch, name, error):
    open_image = decode.open_image

    def open_all_others(path):
        if path.name == name:
            raise error
        return open_image(path)

    monkeypatch.setattr(decode, "open_image", open_all_others)


def test_damaged_images_give_the_study_that_missing_ones_give(study, images, monkeypatch):
    monkeypatch.setattr(inspection, "_CHUNK", 10)
    ratings = read_ratings(study / "ratings.csv", stimuli=study / "stimuli.csv")
    (images / "img071.png").unlink()
    damaged = build_study(ratings, images, content="scene")
    assert list(damaged.damaged) == DAMAGED
    assert "1 of 72 rated stimuli have no image: img071" in damaged.warnings[0]
    assert WARNING in damaged.warnings[1]

    for name in DAMAGED:
        (images / name).unlink()
    missing = build_study(ratings, images, content="scene")
    assert damaged.describe() == missing.describe() | {"damaged_images": DAMAGED}
    assert "damaged_images" not in missing.describe()
    assert damaged.images == missing.images
    np.testing.assert_array_equal(damaged.sizes, np.where(damaged.rows % 2, 48, 64))


def test_a_whole_jpeg_is_kept_with_its_full_size(study, tmp_path):
    file = tmp_path / "a.jpg"
    file.write_bytes(jpeg(study / "images/img000.png"))
    readable, _ = inspection.inspect_images([file])
    assert readable[file].side == 64


def test_a_forbidden_file_is_left_out(study, monkeypatch):
    fail_to_open(monkeypatch, "img003.png", PermissionError(errno.EACCES, "Permission denied"))
    built = build_study(read_ratings(study / "ratings.csv"), study / "images")
    assert "Permission denied" in built.damaged["img003.png"]
    assert len(built.images) == 71


def test_a_failing_disk_stops_the_run_since_another_process_might_read_the_file(study, monkeypatch):
    fail_to_open(monkeypatch, "img003.png", OSError(errno.EIO, "Input/output error"))
    with pytest.raises(InputError, match=r"img003.png cannot be read: .*Input/output error.*Try again"):
        build_study(read_ratings(study / "ratings.csv"), study / "images")


def test_a_study_without_a_readable_image_is_refused(study, images):
    for file in images.iterdir():
        file.write_bytes(b"")
    with pytest.raises(InputError, match=r"No rated image in .* can be read \(72\). The first: .*img000.png"):
        build_study(read_ratings(study / "ratings.csv"), images)


def test_the_data_module_logs_every_file_and_splits_the_rest(study, images, caplog):
    data = dissensus.StudyDataModule(study / "ratings.csv", images)
    assert len(data.study.images) == 67
    assert WARNING in caplog.text
    for name in DAMAGED:
        assert f"{images / name} cannot be read" in caplog.text


def test_train_and_evaluate_go_on_and_store_the_names(study, images, tmp_path):
    model = dissensus.train(overrides(study, tmp_path / "trained", data__images=images))
    config = (model / "config.json").read_text()
    assert json.loads(config)["provenance"]["data"]["damaged_images"] == DAMAGED
    assert str(tmp_path) not in config

    for name, settings in {"folds": {}, "transfer": {"trained": model}}.items():
        dissensus.evaluate(overrides(study, tmp_path / name, data__images=images, **settings))
        metrics = json.loads((tmp_path / name / "metrics.json").read_text())
        assert metrics["data"]["images"] == 67
        assert metrics["data"]["damaged_images"] == DAMAGED
        assert any(WARNING in warning for warning in metrics["warnings"])
