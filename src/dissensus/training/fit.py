"""One fit: a split's training and validation images -> a model."""

import logging
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import torch
from hydra.utils import instantiate
from lightning.pytorch.callbacks import ModelCheckpoint
from torch import Tensor

from dissensus.arrays import IntArray
from dissensus.data.decode import decode
from dissensus.data.folds import Split
from dissensus.data.preprocessing import Resize, as_batch
from dissensus.data.study import Study
from dissensus.models.folding import round_to_bf16
from dissensus.models.network import CLASSIFIER, Classifier, Joint, ModelSpec, Network, build_readout
from dissensus.progress import progress
from dissensus.stats.vos.calibration import f1_threshold, platt
from dissensus.training.cache import FeatureCache, encode
from dissensus.training.hardware import Hardware, quiet_lightning
from dissensus.training.learner import AtomicCheckpoints, Inputs, Learner, choose_trained_weights
from dissensus.training.link import MOST_EPOCHS, LinkLearner, start_readout
from dissensus.training.losses import Objective, as_tensors
from dissensus.training.settings import Settings
from dissensus.training.weights import Weights

MOST_PROBED = 12_000  # images; the closed form takes memory for every pair

log = logging.getLogger(__name__)


@dataclass
class Fitted:
    """`held_out` are the outputs for `rows`, images that the probe or the gradient steps did not see."""

    readout: Classifier | Joint
    network: Network | None = None  # only where the backbone was fine-tuned
    rows: IntArray = field(default_factory=lambda: np.array([], dtype=int))
    held_out: dict[str, np.ndarray] = field(default_factory=dict)
    curve: list[dict[str, float]] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


class Fitter:
    def __init__(self, study: Study, spec: ModelSpec, weights: Weights, settings: Settings, hardware: Hardware) -> None:
        self.study, self.spec, self.weights, self.settings, self.hardware = study, spec, weights, settings, hardware
        self.cache = FeatureCache(study, spec, weights, hardware)

    def prepare(self) -> None:
        """Read every image once, so that a damaged one stops the run before any training."""
        if self.spec.head != CLASSIFIER or not self.settings.model.finetune:
            return self.cache.fill()
        for image in progress(self.hardware.share(self.study.images), "Decoding images"):
            decode(image)

    def fit(self, split: Split, seed: int, folder: Path, name: str) -> Fitted:
        """Logs and the checkpoint go to `folder`, under `name`. A checkpoint that is there is resumed."""
        finetune, logger = self.settings.model.finetune, self._logger(folder / "logs", name)
        with torch.random.fork_rng([]), quiet_lightning():
            torch.manual_seed(seed)
            fitted = Fitted(build_readout(self.spec))
            if isinstance(fitted.readout, Joint):
                rows = split.train if finetune else split.fitting
                scores = self._fit_frozen(fitted, fitted.readout, rows, seed, not finetune and logger)
                outputs = partial(_arrays_of, fitted.readout.from_scores, scores)
            if finetune or isinstance(fitted.readout, Classifier):
                self._descend(fitted, split, seed, folder / "checkpoints" / f"{name}.ckpt", logger)
                features = self._validation_features(fitted, split.validation)
                fitted.rows, outputs = split.validation, partial(_arrays_of, fitted.readout, features)
        if self.settings.model.calibrate:
            self._calibrate(fitted, outputs()["logit"])
        fitted.held_out = outputs()
        if logger and (finish := getattr(logger.experiment, "finish", None)):
            finish()  # W&B would log every fold to one run
        return fitted

    def _logger(self, folder: Path, name: str) -> Any:
        if not self.hardware.first:
            return False
        folder.mkdir(parents=True, exist_ok=True)
        return instantiate(self.settings.logger, _partial_=True)(save_dir=str(folder), name=name)

    def _fit_frozen(self, fitted: Fitted, readout: Joint, rows: IntArray, seed: int, logger: Any) -> Tensor:
        if len(rows) > MOST_PROBED:
            fitted.warnings.append(
                f"The frozen fit uses {MOST_PROBED:,} of the {len(rows):,} images, drawn at random. "
                "Fine-tuning (model.finetune=true) goes on to use them all."
            )
            rows = np.random.default_rng(seed).choice(rows, MOST_PROBED, replace=False)
        targets = self.study.targets.take(rows)
        scores = start_readout(readout, self.cache.load(rows), targets, self.study.content[rows])
        learner = LinkLearner(readout, Objective.on(targets, self.spec, self.settings.model), scores, targets)
        self.hardware.local_trainer(max_epochs=MOST_EPOCHS, logger=logger, enable_checkpointing=False).fit(learner)
        fitted.rows, fitted.curve = rows, learner.curve
        fitted.warnings += [] if learner.converged else ["The fit of the head did not converge."]
        return scores

    def _descend(self, fitted: Fitted, split: Split, seed: int, checkpoint: Path, logger: Any) -> None:
        encoder, inputs = None, Inputs(partial(_cached_features, self.cache.files))
        if self.settings.model.finetune:
            fitted.network = Network(self.spec, self.weights.build(), fitted.readout)
            encoder, inputs = fitted.network.encoder, Inputs(partial(_image, self.study.images, self.spec.resize))
            choose_trained_weights(encoder, self.settings)
            encoder.to(memory_format=torch.channels_last)  # type: ignore[call-overload]
        objective = Objective.on(self.study.targets.take(split.train), self.spec, self.settings.model)
        targets = as_tensors(self.study.targets)
        learner = Learner(
            encoder, fitted.readout, objective, inputs, targets, split, self.settings, self.hardware, seed
        )
        saver = ModelCheckpoint(
            checkpoint.parent, checkpoint.stem, save_on_train_epoch_end=True, enable_version_counter=False
        )
        trainer = self.hardware.trainer(
            logger=logger,
            callbacks=[saver],
            plugins=[AtomicCheckpoints()],
            use_distributed_sampler=False,
            reload_dataloaders_every_n_epochs=1,
        )
        resumed = self.hardware.gather(checkpoint.exists())[0]
        if resumed:
            log.info(f"  resuming from {checkpoint}")
        elif isinstance(fitted.readout, Joint):  # the frozen fit stands unless fine-tuning beats it
            trainer.validate(learner, verbose=False)
            learner.record()
        trainer.fit(learner, ckpt_path=checkpoint if resumed else None, weights_only=True)
        learner.load_state_dict(learner.best)
        learner.cpu().eval()
        fitted.curve = learner.curve
        if not learner.out_of_patience:
            fitted.warnings.append(
                "Training ended before early stopping did, and may gain from more trainer.max_epochs."
            )
        if learner.best_epoch == 0:
            fitted.warnings.append("Fine-tuning did not lower the validation loss, so the frozen fit was kept.")

    def _calibrate(self, fitted: Fitted, logit: np.ndarray) -> None:
        decision = fitted.readout.decision
        slope, offset = platt(logit, self.study.targets.hvos[fitted.rows])
        decision.slope.fill_(slope)
        decision.offset.fill_(offset)
        decision.threshold.fill_(f1_threshold(decision(torch.from_numpy(logit))["p_hvos"].numpy()))

    def _features(self, fitted: Fitted, rows: IntArray) -> Iterator[Tensor]:
        if fitted.network is None:
            return (_cached_features(self.cache.files, row) for row in rows)
        return encode(fitted.network.encoder, self.spec.resize, [self.study.images[row] for row in rows], self.hardware)

    def _shared(self, rows: IntArray, own: Iterable[Any]) -> list[Any]:
        """Join each process's results for its share of `rows`, in their order."""
        parts = self.hardware.gather(dict(zip(self.hardware.share(rows), own, strict=True)))
        joined = {row: result for part in parts for row, result in part.items()}
        return [joined[row] for row in rows]

    def _validation_features(self, fitted: Fitted, rows: IntArray) -> Tensor:
        return torch.stack(self._shared(rows, self._features(fitted, self.hardware.share(rows))))

    def predict(self, fitted: Fitted, rows: IntArray) -> dict[str, np.ndarray]:
        own = (
            _arrays_of(fitted.readout, features[None]) for features in self._features(fitted, self.hardware.share(rows))
        )
        each = self._shared(rows, own)
        return {name: np.concatenate([outputs[name] for outputs in each]) for name in each[0]}

    def network(self, fitted: Fitted) -> Network:
        network = (fitted.network or Network(self.spec, self.weights.build(), fitted.readout)).eval()
        if self.hardware.bf16:
            round_to_bf16(network.encoder)
        return network


@torch.no_grad()
def _arrays_of(module: Any, inputs: Tensor) -> dict[str, np.ndarray]:
    return {name: values.numpy() for name, values in module(inputs).items()}


def _cached_features(files: list[Path], row: int) -> Tensor:
    return torch.from_numpy(np.load(files[row]))


def _image(images: list[Path], resize: Resize, row: int) -> Tensor:
    return resize(as_batch(images[row]))[0]
