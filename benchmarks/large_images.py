"""Peak memory to read one image of 79 megapixels in each mode, and shrink it for a model or for a report."""

import multiprocessing
import resource
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
from PIL import Image

from dissensus.images.decode import thumbnail
from dissensus.images.resize import Resize

SIZE = (8900, 8900)
FILES = {"RGB": "jpg", "RGBA": "png", "LA": "png", "P": "png", "I;16": "png", "F": "tif", "CMYK": "jpg"}


def write(mode: str, file: Path) -> None:
    grey = np.random.default_rng(0).integers(0, 256, (50, 50), dtype=np.uint8)
    image = Image.fromarray(grey).convert(mode).resize(SIZE, Image.Resampling.NEAREST)
    options = {"transparency": 0} if mode == "P" else {}
    image.save(file, compress_level=1, **options)


def cost(file: Path, use: str) -> str:
    before = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    start = time.perf_counter()
    if use == "model":
        Resize(2048).load(file)
    else:
        thumbnail(file, (400, 300))
    seconds = time.perf_counter() - start
    gigabytes = (resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before) * 1024 / 1e9
    return f"{use} {gigabytes:.2f} GB, {seconds:.1f} s"


def apart(work, *arguments):
    """In a process of its own, whose peak is then that of this work."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("fork")) as pool:
        return pool.submit(work, *arguments).result()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        for mode, suffix in FILES.items():
            file = Path(folder, f"large.{suffix}")
            apart(write, mode, file)
            print(mode, apart(cost, file, "model"), apart(cost, file, "report"), sep="; ")
