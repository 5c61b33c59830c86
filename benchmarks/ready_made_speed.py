"""The ready-made models' speed beside a plain loop, on LIVE's images and on enlarged copies of 12 megapixels."""

import tempfile
from pathlib import Path

import numpy as np
import timm
import torch
from PIL import Image

import dissensus
from dissensus.images.resize import as_batch
from dissensus.models.runtime.compute import has_bf16

from timing import arguments, timed

ROUNDS = 3  # the load on a shared machine drifts, so all take turns
LARGE = (4032, 3024)


def write_large(image, file):
    """Grain gives the file the size of a phone's, on which the time to decode it depends."""
    enlarged = np.asarray(Image.open(image).convert("RGB").resize(LARGE, Image.Resampling.BICUBIC))
    grain = np.random.default_rng(0).normal(0, 4, (LARGE[1], LARGE[0], 1)).astype(np.float32)
    Image.fromarray((enlarged + grain).clip(0, 255).astype(np.uint8)).save(file, quality=92)


given = arguments(__doc__, images="how many of LIVE's (default: 300)", models="default: in-the-wild,in-the-wild-fast")
images = sorted((given.data / "live-challenge/images").iterdir())[: int(given.images or 300)]
resnet = timm.create_model("resnet50.a1_in1k", pretrained=True).eval()


@torch.no_grad()
def plain_loop(paths):
    return [resnet(as_batch(path).contiguous()) for path in paths]


with tempfile.TemporaryDirectory() as folder:
    large = [Path(folder, f"{number}.jpg") for number in range(20)]
    for image, file in zip(images, large, strict=False):
        write_large(image, file)
    print(f"bf16: {has_bf16(torch.device('cpu'))}. Large files: {large[0].stat().st_size / 1e6:.1f} MB")

    runs = {"Plain loop": (plain_loop, images)}
    for name in (given.models or "in-the-wild,in-the-wild-fast").split(","):
        predict = dissensus.load(name, "cpu").predict
        runs[name] = (predict, images)
        runs[f"{name}, 12 megapixels"] = (predict, 6 * large)
        runs[f"{name}, fp32"] = (dissensus.load(name, "cpu", "fp32").predict, images[:60])

    seconds = dict.fromkeys(runs, 0.0)
    for run, paths in runs.values():
        run(paths[:2])
    for turn in range(ROUNDS):
        for name, (run, paths) in runs.items():
            seconds[name] += timed(lambda run=run, paths=paths[turn::ROUNDS]: run(paths))[1]

speeds = {name: len(paths) / seconds[name] for name, (_, paths) in runs.items()}
for name, speed in speeds.items():
    print(f"{name}: {speed:.2f} a second, {speed / speeds['Plain loop']:.2f} times the plain loop")
