"""What a run keeps until it is finished, so that a killed one can go on, and several jobs can share it."""

import json
import logging
import os
import socket
import uuid
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from dissensus.compat.runs import with_later_settings
from dissensus.errors import InputError, listing
from dissensus.files import check_version, read_json, remove, write_json, writing
from dissensus.training.runs.fingerprint import FlatSettings, compared_settings, differences, stamp_of

FORMAT_VERSION = 2
_RECORD = "settings.json"

log = logging.getLogger(__name__)


def unfinished_folder(out: Path, command: str) -> Path:
    """Where `train` or `evaluate` keeps its work until it is finished."""
    return out / f"unfinished-{command}"


@dataclass(frozen=True)
class WorkFolder:
    """One job's claim on the folder. Each fold and checkpoint carries the stamp of the settings that made it."""

    folder: Path
    settings: FlatSettings  # those of the job that came first
    stamp: str
    marker: str  # the file under running/ that shows this job to be at work

    @classmethod
    def claim(cls, folder: Path, wanted: FlatSettings, overwrite: bool) -> "WorkFolder":
        """Make the folder, or join the run in it. Of jobs that start at once, exactly one makes it."""
        marker = f"{socket.gethostname()}@{os.getpid()}@{_unique_suffix()}"
        while not _create(folder, wanted, marker):
            saved = _read_settings(folder)
            if saved is None:  # another job has just moved the folder
                continue
            if not differences(saved, wanted):
                _mark(folder, marker)
                return cls(folder, saved, stamp_of(saved), marker)
            _make_way(folder, saved, wanted, overwrite)
        return cls(folder, wanted, stamp_of(wanted), marker)

    def release(self) -> None:
        """Show that this job is no longer at work."""
        remove(self.folder / "running" / self.marker)

    def check_claim(self) -> None:
        """Stop if the folder no longer holds this job's run. Call it before writing."""
        saved = _read_settings(self.folder)
        if saved is None or stamp_of(saved) != self.stamp:
            raise InputError(f"Another job has finished or replaced the run in {self.folder}, so this one stops.")

    def check_stamp(self, file: Path, stamp: str | None) -> None:
        """Refuse a fold or a checkpoint that other settings made. One without a stamp is taken on trust."""
        if stamp not in (None, self.stamp):
            raise InputError(f"{file} was written by a job with other settings. Delete it, and it is made again.")

    def fold(self, name: str) -> Path:
        """The file of a finished fold's results."""
        return self.folder / f"{name}.npz"

    def last_checkpoint(self, name: str) -> Path:
        """The file from which a fit resumes."""
        return self.folder / "checkpoints" / f"{name}.ckpt"

    def best_checkpoint(self, name: str) -> Path:
        """The file of a fit's best weights so far."""
        return self.folder / "checkpoints" / f"{name}-best.ckpt"

    def remove_checkpoints(self, name: str) -> None:
        """Delete both checkpoints of a fit."""
        remove(self.last_checkpoint(name))
        remove(self.best_checkpoint(name))

    def finish(self) -> None:
        """Move each fit's logs to `out`/logs, and delete the rest."""
        kept = self.folder.parent / "logs"
        for logs in self.folder.glob("logs/*"):
            kept.mkdir(exist_ok=True)
            remove(kept / logs.name)
            logs.rename(kept / logs.name)
        remove(self.folder)


def holds_run(folder: Path, wanted: FlatSettings) -> bool:
    """Whether the folder holds a run that `wanted` would join."""
    saved = _read_settings(folder)
    return saved is not None and not differences(saved, wanted)


def data_of_run(folder: Path) -> str | None:
    """The hash of the study that the run in the folder began with."""
    saved = _read_settings(folder)
    return None if saved is None else saved.get("data")


def _unique_suffix() -> str:
    return uuid.uuid4().hex[:8]


def _create(folder: Path, wanted: FlatSettings, marker: str) -> bool:
    """Make the run's folder, complete with its settings. Return False if another job's is there."""
    scratch = folder.with_name(f".partial-{_unique_suffix()}")
    try:
        with writing(folder, scratch):
            write_json(scratch / _RECORD, {"format_version": FORMAT_VERSION, "settings": wanted})
            _mark(scratch, marker)
        return _move_into_place(scratch, folder)
    finally:
        remove(scratch)


def _move_into_place(scratch: Path, folder: Path) -> bool:
    """Renaming a folder onto one that is not empty fails, on network file systems too. So no lock is needed."""
    try:
        scratch.rename(folder)
    except OSError:
        if folder.exists():
            _check_ours(folder)
            return False
        with writing(folder, scratch):
            scratch.rename(folder)  # the other folder has just gone, or the error has another cause and recurs
    return True


def _check_ours(folder: Path) -> None:
    """Refuse a user's own folder of that name. One with nothing but half-written files is removed."""
    if (folder / _RECORD).exists():
        return
    only_leftovers = folder.is_dir() and all(path.name.startswith(".partial") for path in folder.iterdir())
    if not only_leftovers:
        raise InputError(f"{folder} was not made by dissensus, which needs that name. Choose another out.")
    remove(folder)


def _mark(folder: Path, marker: str) -> None:
    (folder / "running").mkdir(exist_ok=True)
    (folder / "running" / marker).touch()


def _read_settings(folder: Path) -> FlatSettings | None:
    try:
        saved = read_json(folder / _RECORD)
    except (FileNotFoundError, NotADirectoryError):
        return None
    check_version(folder / _RECORD, saved, FORMAT_VERSION)
    if saved["format_version"] == 1:
        return compared_settings(with_later_settings(saved["settings"]))
    return dict(saved["settings"])


def _make_way(folder: Path, saved: FlatSettings, wanted: FlatSettings, overwrite: bool) -> None:
    """Clear another run away, if it is dead and has nothing to lose. Finished work is only ever moved aside."""
    changed = differences(saved, wanted)
    values = listing(f"{name}={_as_override(saved.get(name))}" for name in changed)
    message = f"{folder} holds an unfinished run that differs in {listing(changed)}. It has {values}."

    alive = [_is_alive(marker.name) for marker in folder.glob("running/*")]
    is_running = True in alive
    may_be_running = None in alive
    has_work = any(folder.glob("[!.]*.npz")) or any(folder.glob("checkpoints/[!.]*"))
    if is_running:
        raise InputError(
            f"{message} It is still running. Use its settings, or choose another out. "
            f"If you know that it has stopped, delete {folder / 'running'}."
        )
    if (has_work or may_be_running) and not overwrite:
        raise InputError(
            f"{message} Repeat those settings to resume or merge it, or choose another out. "
            "To move it aside and start anew, pass overwrite=true."
        )

    aside = folder.with_name(f"replaced-{_unique_suffix()}")
    try:
        folder.rename(aside)
    except FileNotFoundError:  # another job has moved it first
        return
    if has_work:
        log.warning(f"The unfinished run with other settings was moved to {aside}. Delete it if it is not needed.")
    else:
        remove(aside)


def _as_override(value: Any) -> str:
    return value if isinstance(value, str) else json.dumps(value)


def _is_alive(marker: str) -> bool | None:
    """Whether the job with this marker still runs. None where that cannot be told, as on another machine."""
    host, process, _ = marker.rsplit("@", 2)
    if host != socket.gethostname() or os.name != "posix":
        return None
    try:
        os.kill(int(process), 0)  # sends nothing
    except ProcessLookupError:
        return False
    except PermissionError:
        return None
    return True
