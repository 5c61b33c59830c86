"""Which of a backbone's weights learn, and how its batch norm behaves while they do."""

import torch
from lightning.pytorch.plugins import LayerSync
from timm.layers import BatchNormAct2d, SyncBatchNormAct
from torch import nn
from torch.nn.modules.batchnorm import _BatchNorm

from dissensus.errors import InputError
from dissensus.models.encoder.encoder import Encoder

_SYNCHRONISED: dict[type[nn.Module], type[nn.Module]] = {
    nn.BatchNorm1d: nn.SyncBatchNorm,
    nn.BatchNorm2d: nn.SyncBatchNorm,
    BatchNormAct2d: SyncBatchNormAct,
}
_TRIAL_SIDE = 64  # pixels of the blank image that shows which weights reach the features


def choose_trained_weights(encoder: Encoder, finetune: bool | str, freeze_batch_norm: bool) -> None:
    """Freeze what is not to be fine-tuned, and what does not reach the features, which DDP would wait for."""
    encoder.requires_grad_(False)
    if not finetune:
        return
    in_tuned_stages = finetune != "last"
    for name, module in encoder.backbone.named_modules():
        if name == encoder.spec.last_stage:
            in_tuned_stages = True
        is_frozen_norm = freeze_batch_norm and isinstance(module, _BatchNorm)
        for weight in module.parameters(recurse=False):
            weight.requires_grad_(in_tuned_stages and not is_frozen_norm)
    _freeze_unused_weights(encoder)


def _freeze_unused_weights(encoder: Encoder) -> None:
    side = encoder.spec.fixed_size or _TRIAL_SIDE
    with torch.enable_grad():
        features = encoder.eval()(torch.zeros(1, 3, side, side))
        if not features.requires_grad:
            raise InputError(f"{encoder.spec.architecture} has no last stage to tune alone. Pass model.finetune=true.")
        features.sum().backward()
    for weight in encoder.parameters():
        weight.requires_grad_(weight.grad is not None)
        weight.grad = None


def hold_frozen_norms(encoder: Encoder) -> None:
    """A batch norm whose weights are frozen keeps its statistics too."""
    for module in encoder.modules():
        if isinstance(module, _BatchNorm) and not _learns(module):
            module.eval()


def _learns(norm: nn.Module) -> bool:
    return any(weight.requires_grad for weight in norm.parameters())


class SyncInPlace(LayerSync):
    """`sync_batchnorm=True` for timm's networks.

    torch's conversion replaces each layer. That drops the activation inside timm's fused ones, and the pooling hooks.
    Here a layer only changes its class. Frozen layers use no batch statistics, and are left alone.
    """

    def __init__(self) -> None:
        self.classes: dict[nn.Module, type[nn.Module]] = {}

    def apply(self, model: nn.Module) -> nn.Module:
        """Make the batch norms that learn share their statistics among the processes."""
        for norm in learning_norms(model):
            if type(norm) not in _SYNCHRONISED:
                raise InputError(f"{type(norm).__name__} cannot be synchronised. Leave out sync_batchnorm.")
            self.classes[norm] = type(norm)
            norm.__class__ = _SYNCHRONISED[type(norm)]
            norm.process_group = None  # type: ignore[assignment]
        return model

    def revert(self, model: nn.Module) -> nn.Module:
        """Give those layers their own classes back."""
        for norm, original in self.classes.items():
            norm.__class__ = original
            del norm.process_group
        self.classes = {}
        return model


def learning_norms(model: nn.Module) -> list[nn.Module]:
    """The batch norm layers whose weights are trained."""
    return [module for module in model.modules() if isinstance(module, _BatchNorm) and _learns(module)]
