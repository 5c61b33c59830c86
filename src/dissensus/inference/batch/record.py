"""The record of an unfinished prediction: the model and the options that decide its rows."""

import json
from dataclasses import asdict, dataclass
from pathlib import Path

from dissensus.errors import InputError
from dissensus.files import check_version, read_json

FORMAT_VERSION = 2
_BY_CONTENT = {"model": "model", "mos": "--mos table", "join": "--join table or --on column"}
_BY_VALUE = ("group", "precision", "shard", "head")


@dataclass(frozen=True)
class JobRecord:
    """What a job was begun with. The model and the tables are held as hashes, and the rows name the images."""

    model: str
    group: str | None
    mos: str | None
    join: str | None
    precision: str  # as it was resolved. Version 1 has it as it was typed, which may be `auto`
    shard: str | None
    head: str | None

    @classmethod
    def read(cls, path: Path) -> "JobRecord":
        """Read a record, and refuse one that is damaged or of a newer format."""
        saved = read_json(path)
        check_version(path, saved, FORMAT_VERSION)
        try:
            return cls(**saved["job"])
        except (KeyError, TypeError) as error:
            raise InputError(f"{path} is damaged. Delete it, and the rows are checked without it.") from error

    def encode(self) -> bytes:
        """The record as its file holds it."""
        content = {"format_version": FORMAT_VERSION, "job": asdict(self)}
        return json.dumps(content, indent=2).encode() + b"\n"

    def differences(self, wanted: "JobRecord") -> list[str]:
        """What this job was begun with, in words, wherever `wanted` differs."""
        phrases = []
        for name in (*_BY_CONTENT, *_BY_VALUE):
            before = getattr(self, name)
            now = getattr(wanted, name)
            if before == now:
                continue
            if before is None:
                phrases.append(f"no --{name}")
            elif name in _BY_VALUE:
                phrases.append(f"--{name} {before}")
            elif now is None:
                phrases.append(f"--{name}")
            else:
                phrases.append(f"another {_BY_CONTENT[name]}")
        return phrases
