"""Damage the start of each published file at random. Reading must end in a result or a clear error."""

import random
import tempfile
import time
import warnings
from collections import Counter
from pathlib import Path

from dissensus import InputError, read_ratings

from timing import arguments

PIECES = [
    b",",
    b";",
    b"\t",
    b'"',
    b"\n",
    b"\r",
    b"\0",
    b"\xff",
    b"-1",
    b"1e999",
    b"nan",
    b"NA",
    b"[",
    b"{",
    b"}",
    b"mos",
    b"score",
    b"",
    b" ",
]

given = arguments(__doc__, seconds="how long to run (default: 60)", seed="default: 0")
files = sorted(file for file in given.data.rglob("*") if file.suffix in (".csv", ".json", ".xlsx"))
samples = {file.name: file.read_bytes() for file in files}
samples |= {name: b"".join(data.splitlines(True)[:30]) for name, data in samples.items() if name.endswith(".csv")}
rng, outcomes, end = random.Random(int(given.seed or 0)), Counter(), time.monotonic() + float(given.seconds or 60)
warnings.simplefilter("error", RuntimeWarning)
folder = Path(tempfile.mkdtemp())
while time.monotonic() < end:
    (name,) = rng.choices(list(samples), [1 / len(data) ** 0.5 for data in samples.values()])
    data = bytearray(samples[name])
    for _ in range(rng.randint(1, 6)):
        at = int(len(data) * rng.random() ** 3)
        data[at : at + rng.choice([0, 1, 1, 5, 40, 4000])] = rng.choice(PIECES)
    (file := folder / name).write_bytes(data)
    try:
        str(read_ratings(file))
        outcomes["read"] += 1
    except InputError:
        outcomes["refused"] += 1
    except Exception as error:
        error.add_note(f"The file is {file}")
        raise
    file.unlink()
folder.rmdir()
print(dict(outcomes))
