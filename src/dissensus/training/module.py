"""`DisagreementModule`: the network, its loss and its metrics, for any Lightning Trainer."""

import copy
import logging
import math
from collections.abc import Callable, Iterable
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any, Self

import lightning as L
import torch
from lightning.pytorch.plugins import TorchSyncBatchNorm
from torch import Tensor, nn
from torch.optim import Optimizer
from torch.optim.lr_scheduler import LRScheduler, ReduceLROnPlateau
from torchmetrics import MeanMetric

from dissensus.data.datasets import Batch
from dissensus.data.study import Study
from dissensus.errors import InputError
from dissensus.files import StrPath, check_version, plain
from dissensus.fitting.link import link_penalty
from dissensus.fitting.losses import Loss, Objective, one_per_image, with_excess
from dissensus.images.resize import as_batch
from dissensus.imports import name_of
from dissensus.models.encoder.encoder import Encoder
from dissensus.models.io.saved import OwnHead, describe_spec, read_spec
from dissensus.models.network import (
    CLASSIFIER,
    CalibratedReadout,
    DisagreementReadout,
    Network,
    build_encoder,
    build_readout,
)
from dissensus.models.outputs import Outputs, in_order
from dissensus.models.readout.heads import Head
from dissensus.models.runtime.compute import IN_INT8, Compute
from dissensus.models.runtime.fused_encoder import as_saved
from dissensus.training import finishing, starting
from dissensus.training.blueprint import Blueprint, check_int8, new_blueprint, saved_blueprint
from dissensus.training.checks import check_earlier_training
from dissensus.training.data_module import StudyDataModule
from dissensus.training.fine_tuning import SyncInPlace, choose_trained_weights, hold_frozen_norms
from dissensus.training.image_passes import ImagePasses
from dissensus.training.metrics import ImageMetrics, scalars
from dissensus.training.record import CHECKPOINT_VERSION, Record, check_place, is_safe_in_bf16, write_model
from dissensus.training.runs.processes import Processes
from dissensus.training.settings import DEFAULT_HEAD, ModuleOptions, backbone_settings

MakeOptimizer = Callable[[Iterable[nn.Parameter]], Optimizer]
MakeScheduler = Callable[[Optimizer], LRScheduler]

log = logging.getLogger(__name__)


class DisagreementModule(L.LightningModule):
    """Predicts an image's distribution of ratings, its VOS, and whether that is high. Build it with `from_study`.

    `fit` begins by fitting the probe, a ridge regression on the backbone's features, to the training images. With a
    frozen backbone, the epochs then train the head on the probe's cross-validated scores. These are as noisy as the
    scores of a new image, so the head does not become overconfident. With `finetune`, the head is first fitted to
    convergence, and the epochs train the whole network. `head="classifier"` is the VOSNet of Lou et al. 2024,
    section 4.1, which predicts only HVOS and has no probe.

    It logs `train/loss`, and `loss`, `mos_srcc`, `vos_srcc` and `hvos_auc` under `val/` and `test/`.

    The constructor is for `from_study` and `load_from_checkpoint` to call. A checkpoint holds no code, so hand
    `load_from_checkpoint` your own `head`, `loss`, `optimizer` or `scheduler` again.

    Args:
        spec: The network's description, as a saved model's config.json has it. A checkpoint holds it.
        origin: The seed, and which first weights and which loss the module has. A checkpoint holds it.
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
        >>> trainer.fit(module, data)  # one epoch on tiny images shows the steps, and is too little for a good model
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
        self.origin = origin
        self.options = ModuleOptions.checked(options, self.spec.head == CLASSIFIER)
        check_int8(self.spec, bool(self.options.finetune))
        self.save_hyperparameters({"spec": spec, "origin": origin, **asdict(self.options)})

        self.encoder = None if origin["features_only"] else self._build_encoder(backbones)
        self.readout = build_readout(self.spec)
        if self.learns_from_scores:
            self._freeze_closed_form_parts()
        self.own_loss = loss
        self.make_optimizer = optimizer
        self.make_scheduler = scheduler

        ranks_scores = isinstance(self.readout, DisagreementReadout)
        self.train_loss = MeanMetric(nan_strategy="disable")
        self.val_metrics = ImageMetrics(ranks_scores)
        self.test_metrics = ImageMetrics(ranks_scores)

        self.record = Record()
        self.passes = ImagePasses(self.spec.resize, self.options)
        self.writes_to_logger = True  # the commands turn it off, and write each epoch's figures as one row
        self._data: StudyDataModule | None = None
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
                Without one the model has the default's two views.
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
                `calibrate`, as under `model.` in the config. `gradient_checkpointing` and `compile`, as under
                `trainer.`. `loss(outputs, targets)` gives one loss an image. `optimizer(parameters)` replaces AdamW,
                and with it `lr` and `weight_decay`. `scheduler(optimizer)` gives a scheduler that steps each epoch.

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
        if trained is None:
            blueprint = new_blueprint(study, settings, head, group_aware, seed, cache=None)
        else:
            fine_tunes = bool(options.get("finetune"))
            blueprint = saved_blueprint(study, trained, settings, head, group_aware, fine_tunes)
        for warning in blueprint.warnings:
            log.warning(warning)
        return cls._from_blueprint(blueprint, seed, **options)

    @classmethod
    def _from_blueprint(cls, blueprint: Blueprint, seed: int, features_only: bool = False, **options: Any) -> Self:
        """With `features_only` no backbone is built, and the batches must hold cached features."""
        loss = options.get("loss")
        origin = {
            "seed": seed,
            "weights": blueprint.identity,
            "loss": None if loss is None else name_of(loss),
            "features_only": features_only,
        }
        backbones = None if features_only else blueprint.build()
        spec = plain(describe_spec(blueprint.spec))
        with torch.random.fork_rng([]):
            torch.manual_seed(seed)
            module = cls(spec, origin, head=blueprint.spec.own_head, backbones=backbones, **options)
        module.record.seen = sorted(blueprint.seen)
        module.record.warnings = list(blueprint.warnings)
        if blueprint.saved_readout is not None and not module.learns_from_scores:
            module.readout.load_state_dict(blueprint.saved_readout)
            module.record.started = True
        return module

    def _build_encoder(self, backbones: list[nn.Module] | None) -> Encoder:
        """Without `backbones`, a checkpoint's weights follow."""
        encoder = build_encoder(self.spec, backbones)
        choose_trained_weights(encoder, self.options.finetune, self.options.freeze_batch_norm)
        return encoder

    def _freeze_closed_form_parts(self) -> None:
        self.readout.get_submodule("probe").requires_grad_(False)
        if isinstance(self.readout, CalibratedReadout):
            self.readout.disagreement.requires_grad_(False)

    @property
    def learns_from_scores(self) -> bool:
        """Whether only the layers behind the probe are trained."""
        return self.spec.head != CLASSIFIER and not self.options.finetune

    def train(self, mode: bool = True) -> Self:
        """Set the mode, as for any torch module. A frozen backbone and frozen batch norms stay in evaluation mode.

        Args:
            mode: True for training, False for evaluation.

        Returns:
            The module itself.
        """
        super().train(mode)
        if self.encoder is not None:
            self.encoder.train(mode and bool(self.options.finetune))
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
        targets = with_excess(targets, self.readout)
        if self.own_loss is not None:
            return one_per_image(self.own_loss(outputs, targets), len(outputs["logit"]))
        if self.origin["loss"] is not None:
            raise InputError(f"This module was trained with {self.origin['loss']}. Load it with loss= to go on.")
        objective = Objective(self.spec, self.options, self.record.votes or 1.0, self.record.vos_sd)
        return objective(outputs, targets)

    def _outputs(self, batch: Batch, from_scores: bool = False) -> Outputs:
        """From the batch's images or cached features, or else from the stored scores. The readout runs in fp32."""
        has_inputs = "images" in batch or "features" in batch
        if from_scores or not has_inputs:
            assert isinstance(self.readout, DisagreementReadout)
            assert self.record.scores is not None
            inputs = self.record.scores[batch["rows"].cpu()].to(self.device)
            readout: Callable[[Tensor], Outputs] = self.readout.from_scores
        elif "features" in batch:
            inputs = batch["features"]
            readout = self.readout
        else:
            inputs = self.passes(self._encoder(), batch["images"])
            readout = self.readout
        with torch.autocast(self.device.type, enabled=False):
            return readout(inputs.float())

    def _encoder(self) -> Encoder:
        if self.encoder is None:
            raise InputError("This module was trained on cached features, and holds no backbone. Use the saved model.")
        return self.encoder

    def _step(self, batch: Batch, from_scores: bool = False) -> tuple[Outputs, Tensor]:
        outputs = self._outputs(batch, from_scores)
        with torch.autocast(self.device.type, enabled=False):
            return outputs, self.losses(outputs, batch["targets"])

    def training_step(self, batch: Batch, batch_idx: int = 0) -> Tensor:
        """Lightning's hook for one step of training.

        Args:
            batch: A batch of a `StudyDataModule`.
            batch_idx: Its number in the epoch, which is not used.

        Returns:
            The batch's mean loss. With a frozen backbone, it includes one image's share of the prior on the weights.
        """
        _, losses = self._step(batch, self.learns_from_scores)
        counted = batch["weights"] > 0  # the others only fill a batch under DDP
        self.train_loss.update(losses.detach()[counted])
        self.log("train/loss", self.train_loss, on_step=False, on_epoch=True, prog_bar=True, logger=self._uses_logger())

        loss = (batch["weights"] * losses).sum()
        if self.learns_from_scores:
            assert isinstance(self.readout, DisagreementReadout)
            rows, _ = self.record.scored_rows()
            loss = loss + link_penalty(self.readout, self.options) / len(rows)
        return loss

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

    def _log_metrics(self, stage: str, metrics: ImageMetrics) -> dict[str, Tensor]:
        computed = metrics.compute()
        metrics.reset()
        named = {}
        for name, value in scalars(computed).items():
            named[f"{stage}/{name}"] = value.to(self.device)
        self.log_dict(named, prog_bar=True, logger=self._uses_logger(), sync_dist=True)
        return computed

    def on_validation_epoch_end(self) -> None:
        """Log the validation metrics. While fitting, also calibrate, so that every checkpoint is a finished model."""
        computed = self._log_metrics("val", self.val_metrics)
        if self.trainer.state.fn != "fit" or self.trainer.sanity_checking:
            return
        figures = {name: float(value) for name, value in scalars(computed).items()}
        self.record.held_out = {"images": computed["logit"].numel(), **figures}
        if self.learns_from_scores:
            finishing.calibrate_on_scores(self)
        elif math.isfinite(figures["loss"]):
            finishing.calibrate_on_validation(self, computed)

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
        if not isinstance(scheduler, ReduceLROnPlateau):
            scheduler.step()

    def setup(self, stage: str) -> None:
        """Lightning's hook before each stage. It checks that the data module suits the model, and connects the two.

        Args:
            stage: "fit", "validate", "test" or "predict".

        Raises:
            InputError: If the study has another scale, other groups or another size, or `fit` has no `StudyDataModule`.
        """
        compute = self._compute()
        if self.encoder is not None:
            self.encoder.to(memory_format=compute.memory_format)  # type: ignore[call-overload]
        strategy = self.trainer.strategy
        if isinstance(getattr(strategy, "_layer_sync", None), TorchSyncBatchNorm):
            self.passes.synchronise(self, compute.device)
            strategy._layer_sync = SyncInPlace()  # type: ignore[attr-defined]
        data = getattr(self.trainer, "datamodule", None)
        if isinstance(data, StudyDataModule):
            starting.connect(self, data, stage)
        elif stage == "fit":
            raise InputError("The module needs to know its training images: call trainer.fit(module, data_module).")

    def _compute(self) -> Compute:
        device = self.trainer.strategy.root_device
        compute = Compute.for_training(device, str(self.trainer.precision))
        return IN_INT8 if self.spec.int8 else compute

    def _check_earlier_training(self, data: StudyDataModule) -> None:
        checkpoint = Path(str(self.trainer.ckpt_path or ""))
        check_earlier_training(self.record, checkpoint, data.study, data.split)

    def on_fit_start(self) -> None:
        """Fit the probe to the training images, unless that has been done for this split."""
        self._data = self.trainer.datamodule  # type: ignore[attr-defined]
        assert self._data is not None
        self._check_earlier_training(self._data)
        starting.start(self, self._data, self._compute(), Processes.of(self.trainer))

    def on_train_start(self) -> None:
        """Enter training mode, which Lightning leaves to the module."""
        self.train()

    def on_train_end(self) -> None:
        """Calibrate a frozen model's last weights, and warn if its head needed more epochs."""
        if self.learns_from_scores and self._data is not None:
            finishing.finish_head(self, self._data)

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
        self.record = Record(**checkpoint["dissensus"]["record"])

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
        model_config = asdict(self.options) | {"head": self.spec.head, "loss": self.origin["loss"]}

        def write() -> None:
            check_place(folder, overwrite)
            device = torch.device("cpu") if self._trainer is None else self.trainer.strategy.root_device
            compute = Compute(device, self.record.bf16)
            self._write(folder, self._encoder(), compute, {"model": model_config})

        processes = Processes() if self._trainer is None else Processes.of(self.trainer)
        processes.on_first(write)
        return folder

    def _write(self, folder: Path, encoder: Encoder, compute: Compute, config: dict[str, Any]) -> None:
        readout = copy.deepcopy(self.readout).cpu()
        network = Network(self.spec, as_saved(encoder, compute), readout).eval()
        data = self._data
        seed = self.origin["seed"]
        bf16_safe = data is not None and is_safe_in_bf16(network, data.study, data.split, seed, compute)
        origin = {"seed": seed, "weights": self.origin["weights"], "config": config}
        record = replace(self.record, bf16=compute.bf16)
        write_model(network, record, origin, bf16_safe, folder)
