"""Make an encoder ready for int8: find its layers' quantisation scales, and round its weights."""

import torch
from torch import Tensor

from dissensus.errors import InputError
from dissensus.images.resize import Resize, as_batch
from dissensus.models.encoder.encoder import Encoder
from dissensus.models.runtime.int8.family import Family
from dissensus.models.runtime.int8.graph import rounding_factor
from dissensus.models.runtime.int8.resnet import ResNetFamily, is_plain_resnet
from dissensus.models.runtime.int8.transformer import TransformerFamily, is_plain_transformer

_PHOTOS = ("astronaut", "camera", "chelsea", "coffee", "gravel", "rocket")  # that scikit-image installs
_PHOTO_SIZE = 384
_SCALES_PER_OCTAVE = 8  # so coarse that another machine's last digits seldom give another scale


def family_of(encoder: Encoder) -> Family:
    """The family that can run this encoder's backbone in int8. Any other backbone is refused."""
    if is_plain_resnet(encoder):
        return ResNetFamily(encoder)
    if is_plain_transformer(encoder):
        return TransformerFamily(encoder)
    raise InputError(
        f"{encoder.spec.architecture} cannot run in int8. That is for plain ResNets, and for plain vision transformers "
        "whose backbone.size is a multiple of their patch. Pass backbone.int8=false."
    )


def add_scales(encoder: Encoder) -> None:
    """Give the layers of every view their buffers, into which saved scales can be loaded."""
    for view in encoder.with_views():
        for layer in family_of(view).layers():
            input_channels = layer.weight.shape[1]
            layer.register_buffer("input_step", torch.ones(input_channels))


@torch.no_grad()
def quantise(encoder: Encoder) -> None:
    """Find every layer's scales, and round its weights.

    The scales come from a few fixed photos. So no study's images, and no test fold, have a part in them.
    """
    encoder.eval()
    add_scales(encoder)
    photos = _photos()
    for view in encoder.with_views():
        family = family_of(view)
        scales = family.scales(photos)
        for layer in family.layers():
            octaves = scales[layer].double().log2()
            octaves = (_SCALES_PER_OCTAVE * octaves).round() / _SCALES_PER_OCTAVE
            layer.input_step.copy_(octaves.exp2())
    round_weights(encoder)


@torch.no_grad()
def round_weights(encoder: Encoder) -> None:
    """Give the float layers the weights that int8 uses with their scales."""
    for view in encoder.with_views():
        family = family_of(view)
        for layer in family.layers():
            layer.weight.mul_(rounding_factor(family.scaled_weights(layer)))


def _photos() -> list[Tensor]:
    from skimage import data

    resize = Resize(_PHOTO_SIZE)
    photos = []
    for name in _PHOTOS:
        pixels = getattr(data, name)()
        photos.append(resize(as_batch(pixels)))
    return photos
