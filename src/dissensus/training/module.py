"""`DisagreementModule`: the network, its loss and its metrics, for any Lightning Trainer."""

import logging
import math
from collections.abc import Callable, Iterable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import asdict, replace
from functools import partial
from pathlib import Path
from typing import Any, Self

import lightning as L
import numpy as np
import torch
from lightning.pytorch.plugins import TorchSyncBatchNorm
from torch import Tensor, nn
from torch.optim import Optimizer
from torch.optim.lr_scheduler import LRScheduler, ReduceLROnPlateau
from torchmetrics import MeanMetric

from dissensus.arrays import IntArray
from dissensus.compat.checkpoints import record_fields, tune_in_place
from dissensus.compat.fitting import OLD_FITTERS
from dissensus.data.datasets import Batch, Feed
from dissensus.data.study import Study
from dissensus.errors import InputError
from dissensus.files import StrPath, check_version, plain
from dissensus.fitting.link import hold_unidentified, linked_parameters
from dissensus.fitting.losses import Loss, LossWeights, loss_scale, one_per_image
from dissensus.fitting.readout import FITTERS, Fit, Validated
from dissensus.fitting.ridge import LoadRows
from dissensus.images.resize import as_batch
from dissensus.imports import name_of
from dissensus.models.encoder.encoder import Encoder
from dissensus.models.io.saved import OwnHead, describe_spec, read_spec
from dissensus.models.network import Network, build_encoder, build_readout
from dissensus.models.outputs import Outputs, in_order
from dissensus.models.readout.heads import Head
from dissensus.models.runtime.compute import IN_INT8, Compute, in_fp32, memory_format
from dissensus.models.runtime.seeding import CPU, seeded
from dissensus.training.blueprint import Blueprint, new_blueprint, saved_blueprint
from dissensus.training.checks import check_earlier_training, check_int8, check_same_study, check_split
from dissensus.training.data_module import StudyDataModule
from dissensus.training.feature_cache import training_extractor
from dissensus.training.feature_file import computed_features
from dissensus.training.image_passes import ImagePasses
from dissensus.training.metrics import ImageMetrics
from dissensus.training.readout_fits import ReadoutFits
from dissensus.training.record import CHECKPOINT_VERSION, Record, check_place, split_hash, write_model
from dissensus.training.runs.processes import Processes
from dissensus.training.settings import DEFAULT_HEAD, ModuleOptions, backbone_settings
from dissensus.training.tuning.layers import SyncInPlace, choose_trained_weights, hold_frozen_norms
from dissensus.training.tuning.map_cache import MapCache
from dissensus.training.tuning.member import TunedMember
from dissensus.training.tuning.rates import annealing, split_by_layer

MakeOptimizer = Callable[[Iterable[nn.Parameter]], Optimizer]
MakeScheduler = Callable[[Optimizer], LRScheduler]
NO_OPTIMIZER = (
    "A frozen model's head is fitted by L-BFGS until it converges, so optimizer and scheduler are not used. "
    "They are with model.finetune=true or model=classifier."
)
_NOT_CONVERGED = "The head's fit did not converge."
_CODE = {"loss", "optimizer", "scheduler"}  # the options that no checkpoint can hold

log = logging.getLogger(__name__)


class DisagreementModule(L.LightningModule):
    """Predicts an image's distribution of ratings, its VOS, and whether that is high. Build it with `from_study`.

    `fit` begins by fitting the whole readout to the frozen backbone's features of the training images. A frozen model
    is then finished: its epochs only report its losses, so it does not depend on their number. With `finetune`, the
    epochs train a copy of one view. It joins the frozen fit with the weight that it earns on the validation images.
    `head="classifier"` is the VOSNet of Lou et al. 2024, section 4.1, which predicts only HVOS, and learns by epochs.

    It logs `train/loss`, and `loss`, `mos_srcc`, `vos_srcc` and `hvos_auc` under `val/` and `test/`.

    The constructor is for `from_study` and `load_from_checkpoint` to call. A checkpoint holds no code, so hand
    `load_from_checkpoint` your own `head`, `loss`, `optimizer` or `scheduler` again.

    Args:
        spec: The network's description, as a saved model's config.json has it. A checkpoint holds it.
        origin: What is known before training: the seed, the first weights and the loss. A checkpoint holds it.
        head: Your own subclass of `Head`, or its dotted name, if `spec` names one.
        loss: `loss(outputs, targets)` gives one loss an image, in place of the default.
        optimizer: `optimizer(parameters)` gives an optimiser, in place of AdamW.
        scheduler: `scheduler(optimizer)` gives a scheduler of the learning rate, which steps once an epoch.
        backbones: The timm models, one for each view. Without them the weights are random until a checkpoint's follow.
        **options: The hyperparameters that `from_study` lists, such as `finetune` and `lr`.

    Example:
        >>> import dissensus
        >>> import lightning
        >>> study = "runs/demo/study"  # simulated ratings
        >>> data = dissensus.StudyDataModule(f"{study}/ratings.csv", f"{study}/images", size=32)
        >>> module = dissensus.DisagreementModule.from_study(data.study, "resnet18")
        >>> trainer = lightning.Trainer(max_epochs=1, enable_progress_bar=False, enable_model_summary=False)
        >>> trainer.fit(module, data)  # tiny images show the steps, and are too little for a good model
        >>> sorted(trainer.test(module, data, verbose=False)[0])
        ['test/hvos_auc', 'test/loss', 'test/mos_srcc', 'test/vos_srcc']
        >>> module.save("runs/mine/model").name  # what load, predict and export take
        'model'
    """

    def __init__(
        self,
        spec: dict[str, Any],
        origin: dict[str, Any],
        *,
        head: OwnHead = None,
        loss: Loss | None = None,
        optimizer: MakeOptimizer | None = None,
        scheduler: MakeScheduler | None = None,
        backbones: list[nn.Module] | None = None,
        **options: Any,
    ) -> None:
        super().__init__()
        self.spec = read_spec(spec, head)
        self.record = Record(**record_fields(origin, len(self.spec.views)))
        self.options = ModuleOptions.checked(options)
        check_int8(self.spec, bool(self.options.finetune))
        self.save_hyperparameters({"spec": spec, "origin": origin, **asdict(self.options)})

        self.encoder = None
        if not self.record.features_only:
            self.encoder = build_encoder(self.spec, backbones)
            with seeded(self.record.seed):
                choose_trained_weights(self.encoder, self.options, self.record.tunes_member)
        readout: Any = build_readout(self.spec, self.record.seed)
        self.readout = readout
        if self._fits_probe:  # the epochs' loss reaches no others, and DDP would wait for their gradients
            linked = set(linked_parameters(readout) if self.learns_from_scores else ())
            for parameter in self.readout.parameters():
                parameter.requires_grad_(parameter in linked)
        self.own_loss = loss
        self.make_optimizer = optimizer
        self.make_scheduler = scheduler

        self.train_loss = MeanMetric(nan_strategy="disable")
        self.val_metrics = ImageMetrics(ranks_scores=self.spec.readout.has_probe)
        self.test_metrics = ImageMetrics(ranks_scores=self.spec.readout.has_probe)

        self.passes = ImagePasses(self.options)
        self.cached_features: LoadRows | None = None  # of the first weights, by row of the study
        self.cached_maps: Path | None = None  # a folder that outlasts the fit, for the tuned network's inputs
        self.frozen_fit: Fit | None = None  # the latest, with its scores by row of the study
        self.member: TunedMember | None = None  # of the latest fit
        self.writes_to_logger = True  # the commands turn it off, and write each epoch's figures as one row
        self._study: Study | None = None  # that it was last fitted to
        self.train()

    @classmethod
    def from_study(
        cls,
        study: Study,
        backbone: str | None = None,
        *,
        views: Iterable[str | dict[str, Any]] | None = None,
        pretrained: bool = True,
        weights: StrPath | None = None,
        trained: StrPath | None = None,
        head: str | type[Head] = DEFAULT_HEAD,
        group_aware: bool = True,
        int8: bool | None = None,
        seed: int = 0,
        **options: Any,
    ) -> Self:
        """Build a module for a study's scale, groups and image size. Nothing is fitted to its ratings yet.

        Args:
            study: The `study` of a `StudyDataModule`.
            backbone: A name that `backbone=` takes in the config: any of timm's, `hf-hub:REPO` or `local-dir:DIR`.
                Without one the model has the default's views.
            views: Further backbones, as `backbone.views` lists them.
            pretrained: False starts from random weights.
            weights: A local file of the backbone's weights, used in place of a download.
            trained: A saved model to start from. It brings its backbone, size and head.
            head: "gsd", "probit", "logit_logistic", "softmax", "threshold", "classifier", or a subclass of `Head`.
            group_aware: If the study has groups, predict each one's distribution.
            int8: Fit the head to the features of int8 backbones, as `backbone.int8` does. By default only
                `backbone="fast"` does so.
            seed: The seed of any random first weights.
            **options: `finetune`, `freeze_batch_norm`, `lr`, `weight_decay`, `vos_weight`, `hvos_weight` and
                `calibrate`, as under `model.` in the config. `tuning`, a dict of any keys under `tuning.`.
                `gradient_checkpointing` and `compile`, as under `trainer.`. `loss(outputs, targets)` gives one loss an
                image. `optimizer(parameters)` replaces AdamW, and with it `lr` and `weight_decay`.
                `scheduler(optimizer)` gives a scheduler that steps each epoch.

        Returns:
            The module, ready for `Trainer.fit`.

        Raises:
            InputError: If an option is unknown, or the backbone, the head or the saved model cannot be used.

        Example:
            >>> import dissensus
            >>> import torch
            >>> data = dissensus.StudyDataModule("runs/demo/study/ratings.csv", "runs/demo/study/images", size=64)
            >>> module = dissensus.DisagreementModule.from_study(data.study, "resnet18", finetune="last")
            >>> module(torch.rand(2, 3, 48, 64))["probs"].shape
            torch.Size([2, 5])
        """
        if not isinstance(study, Study):
            raise InputError(f"from_study takes the `study` of a StudyDataModule, not a {type(study).__name__}.")
        settings = backbone_settings(backbone, pretrained, weights, views)
        if int8 is not None:
            settings = replace(settings, int8=int8)
        checked = ModuleOptions.checked({name: options[name] for name in options.keys() - _CODE})
        if trained is None:
            blueprint = new_blueprint(study, settings, head, group_aware, seed, cache=None)
        else:
            blueprint = saved_blueprint(study, trained, settings, head, group_aware, checked)
        blueprint = blueprint.with_member(checked)
        for warning in blueprint.warnings:
            log.warning(warning)
        module = new_module(blueprint, seed, cls=cls, **options)
        if module.learns_from_scores and (module.make_optimizer or module.make_scheduler):
            log.warning(NO_OPTIMIZER)
        return module

    @property
    def learns_from_scores(self) -> bool:
        """Whether the model is a frozen one with a probe, which is fitted before the first epoch and then stays."""
        return self.spec.readout.has_probe and not self.options.finetune

    @property
    def _fits_probe(self) -> bool:
        """Whether the readout is fitted to left-out scores. Otherwise it learns by epochs, as a classifier's does."""
        return self.learns_from_scores or self.record.tunes_member

    def train(self, mode: bool = True) -> Self:
        """Set the mode, as for any torch module. A frozen backbone and frozen batch norms stay in evaluation mode.

        Args:
            mode: True for training, False for evaluation.

        Returns:
            The module itself.
        """
        super().train(mode)
        if self.encoder is not None:
            self.encoder.eval()
            learning = self.encoder.tuned if self.record.tunes_member else self.encoder
            learning.train(mode and bool(self.options.finetune))
            hold_frozen_norms(self.encoder)
        return self

    def forward(self, images: Tensor | list[Tensor]) -> Outputs:
        """Predict for some images. They are resized as the model's spec says.

        Args:
            images: RGB images in [0, 1]: a tensor (N, 3, H, W), or a list of (3, H, W) that need not have one shape.

        Returns:
            The columns of `predict` as tensors with one row an image, and `probs` in place of `p1`, `p2` and so on.
        """
        given = images if isinstance(images, list | tuple) else [images]
        single_images = []
        for tensor in given:
            single_images += [image.to(self.device) for image in as_batch(tensor)]
        return in_order(self._outputs({"images": single_images}))

    def losses(self, outputs: Outputs, targets: dict[str, Tensor]) -> Tensor:
        """Compute the loss of each image. Override it to add to the default.

        Args:
            outputs: What `forward` gives, and also `logit`, `unclamped_vos`, `unclamped_sd` and `unclamped_rho`.
            targets: A batch's `targets`. What one rating cannot give is NaN.

        Returns:
            The losses, shaped (N,).

        Raises:
            InputError: If your own loss gives another shape, or was not handed to `load_from_checkpoint` again.
        """
        targets = self.readout.with_excess(targets)
        if self.own_loss is not None:
            return one_per_image(self.own_loss(outputs, targets), len(outputs["logit"]))
        if self.record.loss is not None:
            raise InputError(f"This module was trained with {self.record.loss}. Load it with loss= to go on.")
        return self._fitter().losses(outputs, targets)

    def _fitter(self) -> Any:
        options = self.options
        weights = LossWeights(options.vos_weight, options.hvos_weight, self.record.votes or 1.0, self.record.vos_sd)
        fitter = (FITTERS | OLD_FITTERS)[self.spec.readout]
        return fitter(self.spec, weights, options.calibrate, self.record.seed)

    def _outputs(self, batch: Batch) -> Outputs:
        """From the batch's images. Without any, from their left-out scores or their cached features."""
        readout = self.readout
        if "images" in batch:
            resized = [self.spec.resize(image[None])[0] for image in batch["images"]]  # a data module's are already
            inputs = self.passes(self._encoder(), resized)
        elif self._fits_probe and self.frozen_fit is not None:
            inputs = self.frozen_fit.scores[batch["rows"].cpu()]
            readout = self.readout.from_scores
        else:
            assert self.cached_features is not None
            inputs = self.cached_features(batch["rows"].cpu().numpy())
        with in_fp32(self.device):
            return readout(inputs.to(self.device).float())

    def _encoder(self) -> Encoder:
        if self.encoder is None:
            raise InputError("This module was trained on cached features, and holds no backbone. Use the saved model.")
        return self.encoder

    def _step(self, batch: Batch) -> tuple[Outputs, Tensor]:
        outputs = self._outputs(batch)
        with in_fp32(self.device):
            return outputs, self.losses(outputs, batch["targets"])

    def _member_losses(self, member: TunedMember, batch: Batch) -> Tensor:
        outputs, errors = member.step(batch, self.options.tuning["crop"], self.options.tuning["rank_weight"])
        with in_fp32(self.device):
            return errors + self.losses(outputs, batch["targets"])

    def training_step(self, batch: Batch, batch_idx: int = 0) -> Tensor:
        """Lightning's hook for one step of training.

        Args:
            batch: A batch of a `StudyDataModule`.
            batch_idx: Its number in the epoch, which is not used.

        Returns:
            The batch's mean loss.
        """
        losses = self._step(batch)[1] if self.member is None else self._member_losses(self.member, batch)
        counted = batch["weights"] > 0  # the others only fill a batch under DDP
        self.train_loss.update(losses.detach()[counted])
        self.log("train/loss", self.train_loss, on_step=False, on_epoch=True, prog_bar=True, logger=self._uses_logger())
        return (batch["weights"] * losses).sum()

    def optimizer_step(self, epoch: int, batch_idx: int, optimizer: Any, optimizer_closure: Any = None) -> None:
        """Lightning's hook for a step of the optimiser. A frozen model is at its optimum, and takes none.

        Args:
            epoch: The epoch's number.
            batch_idx: The batch's number.
            optimizer: The optimiser.
            optimizer_closure: It runs `training_step` and the backward pass.
        """
        if self.learns_from_scores:
            optimizer_closure()
        else:
            super().optimizer_step(epoch, batch_idx, optimizer, optimizer_closure)

    def validation_step(self, batch: Batch, batch_idx: int = 0) -> None:
        """Lightning's hook for a validation batch. The metrics are logged once all batches are in.

        Args:
            batch: A batch of a `StudyDataModule`.
            batch_idx: Its number, which is not used.
        """
        outputs, losses = self._step(batch)
        self.val_metrics.update(batch["rows"], losses, outputs, batch["targets"])

    def test_step(self, batch: Batch, batch_idx: int = 0) -> None:
        """Lightning's hook for a test batch. The metrics are logged once all batches are in.

        Args:
            batch: A batch of a `StudyDataModule`.
            batch_idx: Its number, which is not used.
        """
        outputs, losses = self._step(batch)
        self.test_metrics.update(batch["rows"], losses, outputs, batch["targets"])

    def predict_step(self, batch: Batch | Tensor | list[Tensor], batch_idx: int = 0) -> Outputs:
        """Lightning's hook for a batch of `Trainer.predict`.

        Args:
            batch: A batch of a `StudyDataModule`, or images as `forward` takes them.
            batch_idx: Its number, which is not used.

        Returns:
            What `forward` gives and, for a data module's batch, the images' `rows` in the study.
        """
        if not isinstance(batch, dict):
            return self(batch)
        return {"rows": batch["rows"], **in_order(self._outputs(batch))}

    def _uses_logger(self) -> bool:
        return self.writes_to_logger and bool(self.loggers)

    def _log_metrics(self, stage: str, metrics: ImageMetrics) -> tuple[dict[str, float], Validated]:
        figures, validated = metrics.take_results()
        named = {f"{stage}/{name}": value for name, value in figures.items()}
        self.log_dict(named, prog_bar=True, logger=self._uses_logger(), sync_dist=True)
        return figures, validated

    def on_validation_start(self) -> None:
        """Weigh the tuned network, and fit all behind it again, so that every checkpoint is a finished model."""
        if self._holds_member_of(getattr(self.trainer, "datamodule", None)):
            self._stack_member()

    def on_train_end(self) -> None:
        """Do the same if training has gone on since the last validation."""
        self._stack_member()

    def on_validation_epoch_end(self) -> None:
        """Log the validation metrics. While a readout learns by epochs, also calibrate it."""
        figures, validated = self._log_metrics("val", self.val_metrics)
        if self.trainer.state.fn != "fit" or self.trainer.sanity_checking:
            return
        self.record = replace(self.record, held_out={"images": len(validated.rows), **figures})
        if not self._fits_probe and math.isfinite(figures["loss"]):
            calibrate(self, validated, self.trainer.datamodule.study)  # type: ignore[attr-defined]

        scheduler = self.lr_schedulers()
        if isinstance(scheduler, ReduceLROnPlateau):
            scheduler.step(figures["loss"])

    def on_test_epoch_end(self) -> None:
        """Log the test metrics."""
        self._log_metrics("test", self.test_metrics)

    def configure_optimizers(self) -> Any:
        """Lightning's hook for the optimiser of the weights that are not frozen.

        Returns:
            AdamW or your own optimiser, and with a `scheduler`, Lightning's dict of both.
        """
        trained = [parameter for parameter in self.parameters() if parameter.requires_grad]
        optimizer: Optimizer
        if self.make_optimizer is None:
            optimizer = torch.optim.AdamW(trained, self.hparams["lr"], weight_decay=self.options.weight_decay)
        else:
            optimizer = self.make_optimizer(trained)
        tuning = self.options.tuning
        if self.record.tunes_member:
            split_by_layer(optimizer, self._encoder().tuned, tuning["layer_decay"], tuning["readout_lr"])
        if self.make_scheduler is None and tuning["anneal"] and self.record.tunes_member:
            each_step = annealing(optimizer, int(self.trainer.estimated_stepping_batches))
            return {"optimizer": optimizer, "lr_scheduler": {"scheduler": each_step, "interval": "step"}}
        if self.make_scheduler is None:
            return optimizer
        scheduler = {"scheduler": self.make_scheduler(optimizer), "monitor": "train/loss"}
        return {"optimizer": optimizer, "lr_scheduler": scheduler}

    def lr_scheduler_step(self, scheduler: Any, metric: Any) -> None:
        """Lightning's hook for stepping the scheduler.

        A plateau scheduler is stepped after validation instead. This hook follows the checkpoint, so a resumed fit
        would lose its step.

        Args:
            scheduler: The scheduler.
            metric: The value that Lightning monitors for it, which is not used.
        """
        if not (isinstance(scheduler, ReduceLROnPlateau) or self.learns_from_scores):
            scheduler.step()

    def setup(self, stage: str) -> None:
        """Lightning's hook before each stage. It checks that the data module suits the model, and connects the two.

        Args:
            stage: "fit", "validate", "test" or "predict".

        Raises:
            InputError: If the study has another scale, other groups or another size, or `fit` has no `StudyDataModule`.
        """
        strategy = self.trainer.strategy
        compute = self._compute()
        if self.encoder is not None:
            self.encoder.to(memory_format=memory_format(strategy.root_device))  # type: ignore[call-overload]
        if isinstance(getattr(strategy, "_layer_sync", None), TorchSyncBatchNorm):
            self.passes.synchronise(self, compute.device)
            strategy._layer_sync = SyncInPlace()  # type: ignore[attr-defined]
        data = getattr(self.trainer, "datamodule", None)
        if not isinstance(data, StudyDataModule):
            if stage == "fit":
                raise InputError("The module needs to know its training images: call trainer.fit(module, data_module).")
            return

        check_same_study(self.spec, data.study, rated=stage != "predict")
        data.feed = self._feed(data, stage)
        hold_unidentified(self.readout, data.study.targets)
        if self.record.votes is None:
            votes, vos_sd = loss_scale(data.study.targets.take(data.split.train))
            self.record = replace(self.record, votes=votes, vos_sd=vos_sd)

    def _feed(self, data: StudyDataModule, stage: str) -> Feed:
        takes_images = self.encoder is not None or self.cached_features is None
        if not self.record.tunes_member:
            holds_scores = self.learns_from_scores and stage == "fit"
            return Feed(self.spec.resize, takes_images and not holds_scores, takes_images)
        holds_scores = stage == "fit" or (stage == "validate" and self._holds_member_of(data))
        return Feed(self.spec.resize, not self._caches_maps(), not holds_scores, holds_out=True)

    def _caches_maps(self) -> bool:
        """By default only on a CPU, since they take much disk space, and a GPU computes them quickly."""
        wanted = self.options.tuning["cache"]
        is_wanted = self.trainer.strategy.root_device.type == "cpu" if wanted == "auto" else wanted
        return bool(is_wanted and self.spec.tuned and self.spec.tuned.forks)

    def _holds_member_of(self, data: Any) -> bool:
        if self.member is None or not isinstance(data, StudyDataModule):
            return False
        return self.member.study is data.study and self.member.split is data.split

    def _compute(self) -> Compute:
        compute = Compute.for_training(self.trainer.strategy.root_device, str(self.trainer.precision))
        return IN_INT8 if self.spec.int8 else compute

    def _check_earlier_training(self, data: StudyDataModule) -> None:
        checkpoint = Path(str(self.trainer.ckpt_path or ""))
        check_earlier_training(self.record, checkpoint, data.study, data.split)

    def on_fit_start(self) -> None:
        """Fit the readout to the frozen features, unless training goes on from one that learns by epochs."""
        data: StudyDataModule = self.trainer.datamodule  # type: ignore[attr-defined]
        self._study = data.study
        self._check_earlier_training(data)
        this_split = split_hash(data.study, data.split)
        goes_on = self.record.split == this_split and not self.learns_from_scores
        if not goes_on:
            check_split(data.study, data.split, self.spec)
            self.record = self.record.trained_on(data.study, data.split, self._compute())

        if self.record.tunes_member:
            self._start_member(data, goes_on)
        elif self.spec.readout.has_probe and (self.learns_from_scores or not self.record.started):
            features = partial(self._frozen_features, data)
            self._adopt(self._fits(data.study).frozen(features, data.split.train, data.split.validation[:0]))
        elif not goes_on:
            continued = self._fitter().continued(self.readout, data.study.targets.take(data.split.train))
            self.readout.load_state_dict(continued.state_dict())
        self.record = replace(self.record, started=True, split=this_split)

    def _start_member(self, data: StudyDataModule, goes_on: bool) -> None:
        """The probe may learn from the validation images too, since its left-out scores of them are as good."""
        fits = self._fits(data.study)
        split = data.split if data.validation else data.split.without_validation()
        frozen = self.member.frozen if self.member and self._holds_member_of(data) else None
        self.frozen_fit = frozen or fits.frozen(partial(self._frozen_features, data), split.train, split.validation)
        cache = MapCache(self.cached_maps) if self._caches_maps() else None
        self.member = TunedMember(self._encoder(), self.passes, fits, data.split, self.frozen_fit, cache)
        if not goes_on:
            self._adopt(self.frozen_fit)
        if not self.record.started:
            self.member.start(fits.processes)

    def _stack_member(self) -> None:
        if self.member is not None:
            self._adopt(self.member.stacked(self._fits(self.member.study)))

    def _fits(self, study: Study) -> ReadoutFits:
        has_own_loss = self.record.loss or self.own_loss or type(self).losses is not DisagreementModule.losses
        loss, device = (self.losses, self.device) if has_own_loss else (None, CPU)
        return ReadoutFits(self._fitter(), study, Processes.of(self.trainer), loss, device)

    def _frozen_features(self, data: StudyDataModule, rows: IntArray) -> AbstractContextManager[LoadRows]:
        cached = self.cached_features
        if cached is not None:
            return nullcontext(lambda positions: cached(rows[positions]))
        extractor = training_extractor(self._encoder(), self.spec, self._compute(), data.batch_size)
        extractor.encoder.tuned = None  # of a copy
        return computed_features(extractor, [data.study.images[row] for row in rows], Processes.of(self.trainer))

    def _adopt(self, fit: Fit) -> None:
        self.readout.load_state_dict(fit.state)
        self.frozen_fit = fit
        warnings = [text for text in self.record.warnings if text != _NOT_CONVERGED]  # of an earlier fit
        if not fit.converged:
            warnings.append(_NOT_CONVERGED)
            if self.writes_to_logger:  # a command reports all warnings at its end
                log.warning(_NOT_CONVERGED)
        self.record = replace(self.record, warnings=warnings)

    def on_train_start(self) -> None:
        """Enter training mode, which Lightning leaves to the module."""
        self.train()

    def on_test_start(self) -> None:
        """Warn if the model was trained on any of the test images."""
        data = getattr(self.trainer, "datamodule", None)
        if isinstance(data, StudyDataModule):
            self._check_earlier_training(data)

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        """Add what the module knows of its training, such as the images that it has seen.

        Args:
            checkpoint: Lightning's checkpoint, which gets the key `dissensus`.
        """
        checkpoint["dissensus"] = self.record.as_checkpoint()

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        """Restore what `on_save_checkpoint` added.

        Args:
            checkpoint: Lightning's checkpoint.

        Raises:
            InputError: If it is not this module's, or a newer release wrote it.
        """
        saved = checkpoint.get("dissensus")
        check_version(Path("The checkpoint"), saved, CHECKPOINT_VERSION)
        fields = record_fields(checkpoint["dissensus"]["record"], len(self.spec.views))
        if self.record.tunes_member and not fields.get("tunes_member"):
            tune_in_place(self)
            if self._trainer is not None and self.trainer.state.fn is not None:
                self.setup(self.trainer.state.fn.value)  # Lightning has called it for the module as it was
        self.record = replace(self.record, **fields)

    def save(self, path: StrPath, overwrite: bool = False) -> Path:
        """Write the present weights as a model that `load`, `predict` and `export` take.

        After training in bf16, the backbone's saved weights are rounded to bf16. Under DDP, call it in every process.

        Args:
            path: The model's folder.
            overwrite: Replace a model that is there.

        Returns:
            The folder, once the model is in it.

        Raises:
            InputError: If the module has not been fitted, or the folder holds something that may not be replaced.
        """
        if not self.record.study:
            raise InputError("This module has not been fitted in this process. Fit it, or save one of its checkpoints.")
        folder = Path(path).expanduser()
        config = {"model": asdict(self.options) | {"head": self.spec.head, "loss": self.record.loss}}
        device = CPU if self._trainer is None else self.trainer.strategy.root_device

        def write() -> None:
            check_place(folder, overwrite)
            network = Network(self.spec, self._encoder(), self.readout)
            write_model(network, self.record, config, Compute(device, self.record.bf16), self._study, folder)

        processes = Processes() if self._trainer is None else Processes.of(self.trainer)
        processes.on_first(write)
        return folder


def calibrate(module: DisagreementModule, validated: Validated, study: Study) -> None:
    """Calibrate a module that learns by epochs on its validation images."""
    fresh = ~np.isin(validated.rows, module.record.stale_rows)
    calibrated = module._fitter().recalibrated(module.readout, validated, study.content[validated.rows], fresh)
    module.readout.load_state_dict(calibrated.state_dict())


def new_module(
    blueprint: Blueprint, seed: int, features_only: bool = False, cls: Any = DisagreementModule, **options: Any
) -> Any:
    """A module with the blueprint's first weights. With `features_only` it has no backbone, and needs a cache."""
    loss = options.get("loss")
    origin = {
        "seed": seed,
        "backbones": [weights.origin for weights in blueprint.weights],
        "loss": None if loss is None else name_of(loss),
        "features_only": features_only,
        "tunes_member": blueprint.tunes_member,
    }
    backbones = None if features_only else blueprint.build()
    module = cls(
        plain(describe_spec(blueprint.spec)), origin, head=blueprint.spec.own_head, backbones=backbones, **options
    )
    module.record = replace(module.record, seen=sorted(blueprint.seen), warnings=list(blueprint.warnings))
    if blueprint.saved_state is not None:
        module.load_state_dict(blueprint.saved_state, strict=False)
        module.record = replace(module.record, started=True)
    return module
