"""Which of a backbone's weights learn, and how its batch norm behaves while they do."""

from typing import Any

import torch
from lightning.pytorch.plugins import LayerSync
from timm.layers import BatchNormAct2d, SyncBatchNormAct
from torch import Tensor, nn
from torch.nn.modules.batchnorm import _BatchNorm

from dissensus.errors import InputError
from dissensus.models.backbones.factory import BackboneSpec
from dissensus.models.encoder.encoder import Encoder
from dissensus.models.encoder.lora import add_lora
from dissensus.models.encoder.tuned import TunedNetwork
from dissensus.training.settings import ModuleOptions
from dissensus.training.tuning.crops import cropped

_SYNCHRONISED: dict[type[nn.Module], type[nn.Module]] = {
    nn.BatchNorm1d: nn.SyncBatchNorm,
    nn.BatchNorm2d: nn.SyncBatchNorm,
    BatchNormAct2d: SyncBatchNormAct,
}
TRIAL_SIDE = 64  # pixels of the blank image that shows how a backbone is wired


def first_tuned_layer(spec: BackboneSpec, options: ModuleOptions) -> str | None:
    """The name of the backbone's first module that learns. None if all of it does."""
    blocks = options.tuning["blocks"]
    if blocks is not None:
        taps = kept_taps(spec, options)
        return taps[-blocks] if blocks <= len(taps) else None
    return spec.last_stage if options.finetune == "last" else None


def kept_taps(spec: BackboneSpec, options: ModuleOptions) -> list[str]:
    """The backbone's taps, without those that a tuned copy leaves out."""
    return list(spec.taps)[: options.tuning["depth"]]


def choose_trained_weights(encoder: Encoder, options: ModuleOptions, tunes_member: bool) -> None:
    """Freeze what is not to be fine-tuned, and what does not reach the output, which DDP would wait for.

    With `tunes_member`, only the encoder's tuned network learns. Otherwise its first backbone does.
    """
    encoder.eval().requires_grad_(False)
    if not options.finetune:
        return
    tuned: Any = encoder.tuned
    layers = tuned.layers if tunes_member else encoder.backbone
    spec = tuned.view.backbone if tunes_member else encoder.spec
    first = None if tunes_member and tuned.spec.forks else first_tuned_layer(spec, options)
    _unfreeze_from(first, layers, options.freeze_batch_norm)
    if options.tuning["lora_rank"]:
        add_lora(layers, options.tuning["lora_rank"])

    side = spec.fixed_size or TRIAL_SIDE
    image = torch.zeros(1, 3, side, side)
    with torch.enable_grad():
        output = tuned.pooled(encoder.tuned_input(image)) if tunes_member else encoder(image)
        if not output.requires_grad:
            raise InputError(f"{spec.architecture} has no last stage to tune alone. Pass model.finetune=true.")
        output.sum().backward()
    for weight in encoder.parameters():
        weight.requires_grad_(weight.grad is not None)
        weight.grad = None
    if tunes_member:
        tuned.linear.requires_grad_(True)
        _check_crop(tuned, encoder.tuned_input(image)[0], options.tuning["crop"])


def _unfreeze_from(first: str | None, layers: nn.Module, freeze_batch_norm: bool) -> None:
    learns = first is None
    for name, module in layers.named_modules():
        learns = learns or name == first
        is_frozen_norm = freeze_batch_norm and isinstance(module, _BatchNorm)
        for weight in module.parameters(recurse=False):
            weight.requires_grad_(learns and not is_frozen_norm)


@torch.no_grad()
def _check_crop(network: TunedNetwork, inputs: Tensor, share: float) -> None:
    if share == 1:
        return
    try:
        network(cropped(inputs, share, network)[None])
    except (AssertionError, IndexError, RuntimeError, ValueError) as error:  # each architecture has its own
        architecture = network.view.backbone.architecture
        raise InputError(f"The tuned layers of {architecture} take only whole images. Pass tuning.crop=1.") from error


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
