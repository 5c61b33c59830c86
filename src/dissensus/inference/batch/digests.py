"""Hashes of a job's model and tables, by which a resumed job is known to be the same."""

import hashlib
from collections.abc import Iterable
from pathlib import Path

from dissensus.files import file_digest


def digest_of_texts(texts: Iterable[object]) -> str:
    """One SHA-256 of all the texts, in their order."""
    digest = hashlib.sha256()
    for text in texts:
        digest.update(str(text).encode(errors="backslashreplace") + b"\0")
    return digest.hexdigest()


def digest_of_model(folder: Path) -> str:
    """A hash of a saved model's files. Their place has no part in it, so the model may be moved or copied."""
    files = [folder / "config.json", *sorted(folder.glob("*.safetensors"))]
    return digest_of_texts(map(file_digest, files))
