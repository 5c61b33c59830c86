"""What `predict` needs for a million images, beside the model: the list of their paths, and the report."""

import tempfile
import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd
from PIL import Image

from dissensus.inference.batch.names import PackedNames
from dissensus.inference.batch.row_format import format_of
from dissensus.inference.inputs import each_image
from dissensus.report.predictions.page import scores_page
from dissensus.report.predictions.scores import Scores

from timing import timed

FOLDERS = 1000
FILES_PER_FOLDER = 1000
ROWS = FOLDERS * FILES_PER_FOLDER
FLOAT_COLUMNS = [
    *("mos", "sd", "vos", "p_hvos", "psi", "rho", "p1", "p2", "p3", "p4", "p5"),
    *("poor_or_worse", "good_or_better", "mos_low", "mos_high", "vos_excess"),
]
COLUMNS = ["image", *FLOAT_COLUMNS, "hvos", "unfamiliar", "error"]


def write_empty_images(root):
    """Their names are hashes, which compress worst."""
    rng = np.random.default_rng(0)
    for number in range(FOLDERS):
        folder = root / str(number)
        folder.mkdir()
        for _ in range(FILES_PER_FOLDER):
            (folder / f"{rng.bytes(16).hex()}.jpg").touch()


def list_images(folder):
    PackedNames(name for name, _ in each_image(folder))


def write_scores(folder):
    """Simulated rows. Only the images that the page shows need to exist."""
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.random((ROWS, len(FLOAT_COLUMNS)), np.float32), columns=FLOAT_COLUMNS)
    table["image"] = [str(folder / f"{row}.jpg") for row in range(ROWS)]
    table["hvos"] = (table["p_hvos"] > 0.85).astype(int)
    table["unfamiliar"] = 0
    table["error"] = ""
    table[COLUMNS].to_csv(folder / "scores.csv", index=False, lineterminator="\n")

    by_vos = table.sort_values("vos")["image"].tolist()
    for name in by_vos[:20] + by_vos[-20:]:
        coarse = rng.integers(0, 256, (25, 25, 3), dtype=np.uint8)
        Image.fromarray(coarse).resize((500, 500)).save(name)


def write_page(folder):
    file = folder / "scores.csv"
    row_format = format_of(file, COLUMNS, {name: name for name in COLUMNS})
    page = scores_page(Scores.read(file, row_format), np.linspace(0, 1, 5), [])
    (folder / "scores.html").write_text(page)


def measure(step, folder):
    """The seconds, and the most MB that were allocated at once. Tracing is slow, so it gets a run of its own."""
    _, seconds = timed(lambda: step(folder))
    tracemalloc.start()
    step(folder)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return f"{seconds:.1f} s, {peak / 2**20:.0f} MB"


with tempfile.TemporaryDirectory() as name:
    root = Path(name)
    write_empty_images(root)
    print(f"Listing {ROWS:,} files: {measure(list_images, root)}", flush=True)
    write_scores(root)
    print(f"The report on {ROWS:,} rows: {measure(write_page, root)}")
    print(f"Its page: {(root / 'scores.html').stat().st_size / 1e6:.1f} MB")
