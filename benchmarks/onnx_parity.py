"""Exports run without torch, against the fp32 model: every head, and the paper's backbones with random weights."""

import re
import tempfile
from pathlib import Path

import numpy as np

import dissensus
from dissensus.images.resize import as_batch

from timing import arguments, peer

given = arguments(__doc__, peer="a Python with only onnxruntime, pillow and numpy", only="a pattern for the names")
live = given.data / "live-challenge"
avt = given.data / "avt-images"
images = [str(path) for path in sorted((live / "images").iterdir())[::120]]
on_live = {"data.ratings": live / "scores.csv", "data.images": live / "images"}
runs = {head: on_live | {"model": head} for head in ("gsd", "probit", "logit_logistic", "softmax")}
runs["threshold"] = {"data.ratings": avt / "lab_and_crowd.csv", "data.images": avt / "images", "data.group": "panel"}

with tempfile.TemporaryDirectory() as folder:
    # The rest need only some weights behind the backbone, so they learn from 60 small images.
    lines = (live / "scores.csv").read_text().splitlines(keepends=True)
    Path(folder, "few.csv").write_text("".join(lines[:61]))
    few = on_live | {"data.ratings": Path(folder, "few.csv"), "data.size": 96}
    runs["classifier"] = few | {"model": "classifier"}
    for backbone in ("mobilenet_v3", "efficientnet_b4", "resnet50", "vgg16", "convnext_tiny"):
        runs[f"random {backbone}"] = few | {"backbone": backbone, "backbone.pretrained": False}
    for name, settings in runs.items():
        if not re.search(given.only or "", name):
            continue
        paths = images if "data.size" not in settings else images[:2]
        saved = dissensus.train(settings | {"trainer.precision": 32, "out": Path(folder, name)})
        file = saved / "model.onnx"
        dissensus.export(saved, file)
        model = dissensus.load(saved)
        rows = peer(given.peer, "onnx_run.py", file, given=paths)
        gaps = {}
        for path, exported in zip(paths, rows, strict=True):
            for output, values in model.network(as_batch(path)).items():
                gap = np.abs(values.numpy() - exported[output]).max()
                gaps[output] = max(gaps.get(output, 0), gap)
        worst = max(gaps, key=gaps.get)
        print(f"{name}: within {gaps[worst]:.1e} ({worst})", flush=True)
