"""What a run keeps until it is finished, so that a killed one can go on."""

import json
from dataclasses import asdict
from pathlib import Path
from typing import Any

from dissensus.errors import InputError, listing
from dissensus.files import check_version, plain, read_json, remove, write_json
from dissensus.training.settings import Settings

FORMAT_VERSION = 1
UNFINISHED = "unfinished"
# These do not change a fold's result, or do so only through the data, whose hash is compared.
_FREE = (
    "out", "overwrite", "cache", "logger", "cv.fold", "cv.resamples", "data.ratings", "data.images", "data.root",
    "data.stimuli", "data.num_workers", "backbone.weights",
)  # fmt: skip


def _flat(tree: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for name, value in tree.items():
        if prefix + name not in _FREE:
            flat |= _flat(value, f"{prefix}{name}.") if isinstance(value, dict) else {prefix + name: value}
    return flat


def open_unfinished(folder: Path, settings: Settings, facts: dict[str, Any]) -> None:
    """Claim `folder`, unless it holds finished folds or epochs of a run with other settings or `facts`."""
    record, wanted = folder / "settings.json", json.loads(json.dumps(plain(_flat(asdict(settings)) | facts)))
    if record.exists():
        saved = read_json(record)
        check_version(record, saved, FORMAT_VERSION)
        changed = [name for name, value in saved["settings"].items() if wanted.get(name) != value]
        if not changed:
            return
        if not settings.overwrite and (any(folder.glob("[!.]*.npz")) or any(folder.glob("checkpoints/[!.]*"))):
            raise InputError(
                f"{folder} holds an unfinished run that differs in {listing(changed)}. "
                "Repeat its settings to resume it, choose another out, or pass overwrite=true."
            )
        remove(folder)
    elif (
        folder.exists()
        and any(not path.name.startswith(".partial") for path in folder.iterdir())
        and not record.exists()
    ):
        raise InputError(f"{folder} was not made by dissensus, which needs that name. Choose another out.")
    write_json(record, {"format_version": FORMAT_VERSION, "settings": wanted})


def keep_logs(folder: Path, out: Path) -> None:
    """Move each fit's logs to `out`/logs."""
    for logs in folder.glob("logs/*"):
        (out / "logs").mkdir(exist_ok=True)
        remove(out / "logs" / logs.name)
        logs.rename(out / "logs" / logs.name)
