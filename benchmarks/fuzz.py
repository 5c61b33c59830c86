"""Damage the published files and the invented ones at random. Reading must end in a result or a clear error."""

import random
import tempfile
import time
import warnings
from collections import Counter
from pathlib import Path

from dissensus import InputError
from dissensus.ratings.inspection import inspect

from timing import arguments

INVENTED = Path(__file__).parents[1] / "tests" / "ratings" / "cases"
PIECES = [b",", b";", b"\t", b'"', b"\n", b"\r", b"\0", b"\xff", b"[", b"{", b"}", b"", b" "]
PIECES += [b"-1", b"1e999", b"nan", b"NA", b"mos", b"score"]


def damaged(data, rng):
    data = bytearray(data)
    for _ in range(rng.randint(1, 6)):
        at = int(len(data) * rng.random() ** 3)
        piece = rng.choice(PIECES)
        length = rng.choice([0, 1, 1, 5, 40, 4000])
        data[at : at + length] = piece
    return data


given = arguments(__doc__, seconds="how long to run (default: 60)", seed="default: 0")
files = sorted(file for file in given.data.rglob("*") if file.suffix in (".csv", ".json", ".xlsx"))
samples = {file.name: file.read_bytes() for file in files}
for name, data in samples.items():
    if name.endswith(".csv"):
        first_lines = data.splitlines(keepends=True)[:30]
        samples[name] = b"".join(first_lines)
samples |= {file.name: file.read_bytes() for file in sorted(INVENTED.iterdir())}
weights = [1 / len(data) ** 0.5 for data in samples.values()]

rng = random.Random(int(given.seed or 0))
outcomes = Counter()
end = time.monotonic() + float(given.seconds or 60)
warnings.simplefilter("error", RuntimeWarning)
folder = Path(tempfile.mkdtemp())
while time.monotonic() < end:
    (name,) = rng.choices(list(samples), weights)
    file = folder / name
    file.write_bytes(damaged(samples[name], rng))
    try:
        outcomes["refused" if "Refused:" in inspect(file) else "read"] += 1
    except InputError:
        outcomes["refused"] += 1
    except Exception as error:
        error.add_note(f"The file is {file}")
        raise
    file.unlink()
folder.rmdir()
print(dict(outcomes))
