"""What is found in a folder, and what is said of the rest."""

import os
import shutil
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from dissensus import InputError
from dissensus.images.decode import decode
from dissensus.images.matching import match_images
from dissensus.inference.inputs import each_image

HEIC = Path(__file__).parent / "samples" / "ten_bits.heic"


@pytest.fixture
def photos(tmp_path):
    (tmp_path / "photos").mkdir()
    return tmp_path / "photos"


def write(folder, *names, kind="JPEG", **options):
    for name in names:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        Image.new("RGB", (8, 8)).save(folder / name, kind, **options)


def found(folder):
    return [image.relative_to(folder).as_posix() for _, image in each_image(folder)]


def matched(folder, *stimuli):
    images = match_images(np.array(stimuli), folder)
    return [image and image.relative_to(folder).as_posix() for image in images]


def test_links_are_followed_in_sorted_order_and_each_folder_is_read_once(photos, tmp_path, caplog):
    write(photos, "z.jpg", "real/a.jpg", ".store/c.jpg")
    write(tmp_path, "far/deep/b.jpg", "beside.jpg")
    links = {
        "alias": "real",
        "b": "../far",
        "c": "../far/deep",
        "current": ".store",
        "far.jpg": "../beside.jpg",
        "real/back": "..",
        "up": "..",
        "../far/deep/again": "..",
    }
    for name, target in links.items():
        (photos / name).symlink_to(target)
    assert found(photos) == ["far.jpg", "z.jpg", "b/deep/b.jpg", "current/c.jpg", "real/a.jpg"]
    assert f"under another name (2): {photos / 'alias'}, {photos / 'c'}\n" in caplog.text
    assert "Links to a folder that they lie in (3)" in caplog.text


def test_a_folder_that_is_itself_a_link(photos, tmp_path, caplog):
    write(photos, "sub/a.jpg")
    (tmp_path / "link").symlink_to(photos)
    assert found(tmp_path / "link") == ["sub/a.jpg"]
    assert not caplog.messages


@pytest.mark.parametrize("kind", ["JPEG", "PNG", "GIF", "WEBP", "TIFF", "AVIF", "JPEG2000", "BMP", "PPM"])
def test_images_are_known_by_their_first_bytes(kind, photos):
    write(photos, "IMG.jpg_large", "photo", "photo.2024", kind=kind)
    shutil.copy(HEIC, photos / "phone")
    assert found(photos) == ["IMG.jpg_large", "phone", "photo", "photo.2024"]
    assert decode(photos / "photo").shape == (8, 8, 3)


def test_text_that_begins_as_an_image_does_is_no_image(photos):
    texts = ["", "BMW and other makes of car", "P1 3 4\nP2 5 4\n", "P5 is next", "#define a_width 8\n", "\n\0\1"]
    for number, text in enumerate(texts):
        (photos / f"note{number}").write_text(text)
    with pytest.raises(InputError, match=r"(?s)holds no images.*Files that are not images \(6\)"):
        found(photos)


def test_all_that_is_skipped_is_counted_in_one_warning(photos, tmp_path, monkeypatch, caplog):
    write(photos, "a.jpg", ".hidden.jpg", ".cache/b.jpg", "locked/c.jpg")
    write(photos, "raw.NEF", kind="TIFF")
    write(photos, "preview", kind="TIFF", tiffinfo={254: 1})
    write(tmp_path, "more/d.jpg", "more/.e.jpg")
    for name in ("clip.mov", "logo.svg", "1.txt", "2.txt", "3.txt", "README"):
        (photos / name).write_text("words")
    (photos / "gone.jpg").symlink_to("nowhere")
    (photos / "self").symlink_to("self")
    os.mkfifo(photos / "pipe")
    os.mkfifo(photos / "pipe.jpg")
    scandir = os.scandir

    def guarded(path):
        if path == photos / "locked":
            raise PermissionError
        return scandir(path)

    monkeypatch.setattr(os, "scandir", guarded)
    for _ in range(2):  # the command counts the images before it reads them
        assert len(list(each_image([photos, tmp_path / "more"]))) == 2
    [record] = caplog.records
    assert record.levelname == "WARNING"
    assert record.message.replace(f"{photos}/", "").split("\n  ") == [
        "Skipped in the search for images (16):",
        "Camera RAW files, to be exported as JPEG or TIFF (2): preview, raw.NEF",
        "Images in a format that cannot be read (1): logo.svg",
        "Broken links (2): gone.jpg, self",
        "Folders that cannot be opened (1): locked",
        "Videos (1): clip.mov",
        "Files that are not images (4): 1.txt, 2.txt, 3.txt and more",
        "Pipes, sockets and devices (2): pipe, pipe.jpg",
        f"Hidden files (2): .hidden.jpg, {tmp_path / 'more/.e.jpg'}",
        "Hidden folders (1): .cache",
    ]


def test_the_search_is_lazy(photos):
    write(photos, "a.jpg", "later/b.jpg")
    images = each_image(photos)
    next(images)
    write(photos, "later/c.jpg")
    assert len(list(images)) == 2


def test_training_finds_every_kind_of_image_and_reports_the_rest(photos, tmp_path, caplog):
    write(photos, "a", "b.jpg_large", "photo.2024")
    write(tmp_path, "far/c.jpg")
    (photos / "linked").symlink_to("../far")
    shutil.copy(HEIC, photos / "d.HEIC")
    (photos / "e.cr3").touch()
    assert matched(photos, "a.jpg", "b", "c", "photo.2024", "photo") == [
        "a",
        "b.jpg_large",
        "linked/c.jpg",
        "photo.2024",
        None,
    ]
    assert matched(photos, "d", "d.heic", "e") == ["d.HEIC", "d.HEIC", None]
    assert "Camera RAW" in caplog.text


def test_ordinary_files_keep_their_stimuli(photos, tmp_path, caplog):
    write(photos, "a.jpg", "a", "b.jpg", "real/c.jpg")
    write(tmp_path, "far/c.jpg")
    (photos / "linked").symlink_to("../far")
    shutil.copy(HEIC, photos / "b.heic")
    assert matched(photos, "a", "b", "c") == ["a.jpg", "b.jpg", "real/c.jpg"]
    [message] = caplog.messages
    assert f"(1): 'a' gets {photos / 'a.jpg'}, and not {photos / 'a'}." in message


def test_twins_among_other_files_do_not_stop_a_study_of_ordinary_files(photos, caplog):
    write(photos, "a.jpg", "x/b", "y/b")
    assert matched(photos, "a", "b") == ["a.jpg", None]
    assert "'b' matches more than one" in caplog.text
    with pytest.raises(InputError, match="'b' matches more than one"):
        matched(photos, "b")
