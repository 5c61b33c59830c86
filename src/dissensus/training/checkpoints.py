"""A fit's two checkpoints: its last epoch, to resume from, and its best weights."""

import math
from pathlib import Path
from typing import Any

import torch
from lightning.pytorch.callbacks import ModelCheckpoint
from lightning.pytorch.plugins import TorchCheckpointIO
from torch import Tensor

from dissensus.errors import InputError
from dissensus.files import atomic, check_version
from dissensus.training.record import CHECKPOINT_VERSION
from dissensus.training.runs.work_folder import WorkFolder


class AtomicCheckpoints(TorchCheckpointIO):
    """Writes a checkpoint whole or not at all.

    Lightning's own writer copies from the temporary folder, and a kill can cut that copy short.
    """

    def __init__(self, work: WorkFolder) -> None:
        super().__init__()
        self.work = work

    def save_checkpoint(self, checkpoint: dict[str, Any], path: Any, storage_options: Any = None) -> None:
        """Write the checkpoint with the run's stamp, unless another job has replaced the run."""
        self.work.check_claim()
        checkpoint["dissensus"]["run"] = self.work.stamp
        with atomic(Path(path)) as scratch, scratch.open("wb") as file:
            torch.save(checkpoint, file)

    def read(self, path: Path) -> dict[str, Any]:
        """Read a checkpoint of this run. The file is memory-mapped, so that a look at it costs little."""
        try:
            checkpoint: dict[str, Any] = torch.load(path, map_location="cpu", weights_only=True, mmap=True)
        except Exception as error:  # a damaged file raises almost anything
            raise InputError(f"{path} is damaged. Delete it, and that fit starts again.") from error
        saved = checkpoint.get("dissensus")
        check_version(path, saved, CHECKPOINT_VERSION)
        self.work.check_stamp(path, checkpoint["dissensus"].get("run"))
        return checkpoint


class LastCheckpoint(ModelCheckpoint):
    """The state after the latest epoch, from which a killed fit resumes."""

    def __init__(self, file: Path) -> None:
        super().__init__(file.parent, file.stem, save_on_train_epoch_end=True, enable_version_counter=False)

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        """It has nothing to remember, and so does not mind a folder that has moved."""


class BestCheckpoint(ModelCheckpoint):
    """The weights that become the model. Those that training starts from compete too. Configs name it by this path."""

    def __init__(self, monitor: str = "val/loss", mode: str = "min") -> None:
        super().__init__(
            monitor=monitor,
            mode=mode,
            save_weights_only=True,
            save_on_train_epoch_end=False,
            enable_version_counter=False,
        )
        self.file = Path()

    def place(self, file: Path) -> None:
        """Set the file, which the run chooses and the config cannot."""
        self.file = file.resolve()
        self.dirpath = str(self.file.parent)
        self.filename = self.file.stem

    def is_better(self, score: Tensor) -> bool:
        """Whether this score beats the best so far."""
        if self.best_model_score is None:
            return True
        best = float(self.best_model_score)
        return float(score) < best if self.mode == "min" else float(score) > best

    def adopt(self, score: Tensor) -> None:
        """Take note that the file holds weights with this score. Any number beats a score that is undefined."""
        if score.isnan():
            score = torch.tensor(math.inf if self.mode == "min" else -math.inf)
        path = str(self.file)
        self.best_model_score = score
        self.best_model_path = path
        self.kth_value = score
        self.kth_best_model_path = path
        self.best_k_models = {path: score}

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        """Restore the best score. Lightning's own method forgets it if the folder has moved."""
        if state_dict["best_model_score"] is not None:
            self.adopt(state_dict["best_model_score"])
