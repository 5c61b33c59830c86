"""Ten folds with a frozen ResNet-50, against one pass over the images. Each is a whole process."""

import tempfile
from pathlib import Path

from timing import DISSENSUS, arguments, process

given = arguments(__doc__, study="avt-images (default) or live-challenge")
study = given.data / (given.study or "avt-images")
settings = [f"data.images={study / 'images'}", f"data.ratings={study / 'scores.csv'}"]
if study.name == "avt-images":
    settings[1:] = [
        f"data.ratings={study / 'per_user.csv'}",
        f"data.stimuli={study / 'stimuli.csv'}",
        "data.content=source",
    ]
with tempfile.TemporaryDirectory() as folder:
    settings += ["backbone=resnet50", f"cache={Path(folder, 'cache')}"]
    cold, _ = process(*DISSENSUS, "evaluate", *settings, f"out={Path(folder, 'cold')}")
    warm, _ = process(*DISSENSUS, "evaluate", *settings, f"out={Path(folder, 'warm')}")
    process(*DISSENSUS, "train", *settings, f"out={folder}")
    one_pass, _ = process(*DISSENSUS, "predict", folder, study / "images", "--out", Path(folder, "scores.csv"))
print(f"One pass (predict): {one_pass:.0f} s")
print(f"Ten folds: {cold:.0f} s ({cold / one_pass:.2f}x); again: {warm:.0f} s")
