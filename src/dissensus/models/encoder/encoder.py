"""Turn an image into one vector of pooled backbone features."""

import threading
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, Self

import torch
from torch import Tensor, nn
from torch.utils.checkpoint import checkpoint

from dissensus.models.backbones.factory import BackboneSpec
from dissensus.models.encoder.tuned import TunedNetwork, maps_at_fork
from dissensus.models.encoder.views import ViewSpec, as_map, squeezed
from dissensus.models.readout.distributions import safe_sqrt

_pass = threading.local()  # what the taps of this thread's forward pass have pooled


def _mean(features: Tensor) -> Tensor:  # (N, channels, H, W) -> (N, channels)
    """Average row by row, since a runtime that sums a whole map in one go loses digits."""
    has_channels_last = not torch.compiler.is_compiling() and features.stride(1) == 1
    if has_channels_last:  # several times as fast this way
        return features.permute(0, 2, 3, 1).float().mean(dim=1).mean(dim=1)
    return features.float().mean(dim=3).mean(dim=2)


def mean_and_sd(features: Tensor) -> list[Tensor]:
    """Each channel's mean and SD over a map (N, channels, H, W)."""
    mean = _mean(features)
    centre = mean[:, :, None, None]
    variance = _mean((features - centre).square())
    return [mean, safe_sqrt(variance)]


def _pooled(features: Tensor, moments: Callable[[Tensor], list[Tensor]]) -> list[Tensor]:
    """Mean and SD over the whole map, and the mean over its middle third, where a photograph's subject tends to be."""
    height, width = features.shape[2:]
    top = height // 3
    left = width // 3
    middle = features[:, :, top : height - top, left : width - left]
    return [*moments(features), _mean(middle)]


def _tap(channels_last: bool, module: nn.Module, inputs: Any, output: Tensor) -> None:
    """A forward hook that pools a block's output at once, so that the map is freed as early as without it."""
    is_encoding = getattr(_pass, "pooled", None) is not None
    if is_encoding:
        _pass.pooled += _pass.pool(as_map(output, channels_last))


class Encoder(nn.Module):
    """A backbone whose feature maps are pooled into one vector an image.

    Args:
        backbone: timm's model.
        spec: Its description.
        pooling: "average" is the mean of the last map. "blocks" pools every block of the backbone, and adds the output
            of its attention pool if the spec says so. Each further view follows, and then the log of the image's area.
        views: Further backbones that see the same image.
        side: If given, the backbone sees the image squeezed to a square of this side.
        class_tokens: How many of a vision transformer's leading tokens stand for no patch.
        tuned: A fine-tuned copy of one view. Its scores follow the area.
    """

    mean: Tensor
    std: Tensor

    def __init__(
        self,
        backbone: nn.Module,
        spec: BackboneSpec,
        pooling: str,
        views: Sequence["View"] = (),
        side: int | None = None,
        class_tokens: int = 0,
        tuned: TunedNetwork | None = None,
    ) -> None:
        super().__init__()
        self.backbone: Any = backbone
        self.views = nn.ModuleList(views)
        self.tuned: Any = tuned
        self.spec = spec
        self.pooling = pooling
        self.side = side
        self.class_tokens = class_tokens
        self.moments = mean_and_sd
        self.recompute_pooling = False  # see gradient_checkpointing.py
        self.register_buffer("mean", torch.tensor(spec.mean).view(1, 3, 1, 1), persistent=False)
        self.register_buffer("std", torch.tensor(spec.std).view(1, 3, 1, 1), persistent=False)
        if pooling == "blocks":
            hook = partial(_tap, spec.channels_last)
            for name in spec.taps:
                backbone.get_submodule(name).register_forward_hook(hook)

    def with_views(self) -> list["Encoder"]:
        """This encoder, and then each further view."""
        views = [view for view in self.views if isinstance(view, Encoder)]
        return [self, *views]

    def blocks(self) -> list[nn.Module]:
        """The tapped modules of its own backbone."""
        return [self.backbone.get_submodule(name) for name in self.spec.taps]

    def tuned_input(self, image: Tensor) -> Tensor:
        """What the tuned network takes. Only the layers before it are run."""
        view = self.with_views()[self.tuned.spec.view]
        pixels = view.backbone_input(image)
        if not self.tuned.spec.forks:
            return pixels
        return maps_at_fork(partial(view.backbone.forward_features, pixels))

    def _pool(self, features: Tensor) -> list[Tensor]:
        """Pool one map. A vision transformer's class token takes the place of the middle third."""
        if self.class_tokens and features.shape[2] == 1:
            patches = features[..., self.class_tokens :]
            moments = mean_and_sd(patches)
            class_token = features[:, :, 0, 0].float()
            return [*moments, class_token]
        if self.recompute_pooling:
            return checkpoint(_pooled, features, self.moments, use_reentrant=False)
        return _pooled(features, self.moments)

    def backbone_input(self, image: Tensor) -> Tensor:
        """The image as the backbone takes it: squeezed if there is a `side`, and normalised."""
        if self.side is not None:
            image = squeezed(image.float(), self.side)
        return (image - self.mean) / self.std

    def _run_backbone(self, image: Tensor) -> tuple[Tensor, list[Tensor]]:
        """The backbone's last output, and what the taps pooled on the way."""
        pooled: list[Tensor] = []
        _pass.pooled = pooled
        _pass.pool = self._pool
        dtype = next(self.backbone.parameters()).dtype
        last = self.backbone.forward_features(self.backbone_input(image).to(dtype))
        _pass.pooled = None
        _pass.pool = None
        return last, pooled

    def forward(self, image: Tensor) -> Tensor:
        """The features (N, features) of images (N, 3, H, W) in [0, 1]."""
        output, pooled = self._run_backbone(image)
        last = as_map(output, self.spec.channels_last)
        if self.pooling == "average":
            return _mean(last)

        ones = torch.ones_like(image[:, :1], dtype=torch.float32)  # summed, so that an exported graph sees the size
        log_area = ones.sum(dim=(2, 3)).log()
        if not pooled:  # a backbone without taps
            pooled = self._pool(last)
        if self.spec.attention_pool:
            pooled.append(self.backbone.attn_pool(output).float())
        of_views = [view(image) for view in self.views]
        features = [*pooled, *of_views, log_area]
        if self.tuned is not None:
            inputs = maps_at_fork() if self.tuned.spec.forks else self.tuned_input(image)
            features.append(self.tuned(inputs.float()))
        return torch.cat(features, dim=1)


class View(Encoder):
    """A further view. It is never trained, and never runs in 16 bits."""

    def __init__(self, backbone: nn.Module, spec: ViewSpec) -> None:
        super().__init__(backbone, spec.backbone, "blocks", side=spec.side, class_tokens=spec.class_tokens)
        self.requires_grad_(False)
        self.eval()

    def train(self, mode: bool = True) -> Self:
        """Stay in evaluation mode, whatever is asked."""
        return super().train(False)

    def forward(self, image: Tensor) -> Tensor:
        """The features in fp32, without the area, which the first encoder adds."""
        with torch.autocast(image.device.type, enabled=False):
            return super().forward(image.float())[:, :-1]


def feature_blocks(spec: BackboneSpec, pooling: str) -> list[int]:
    """The widths of the parts of the encoder's vector, without the closing area."""
    if pooling == "average":
        return [spec.width]
    widths = []
    for channels in spec.taps.values() or [spec.width]:
        widths.append(2 * channels)  # the mean and the SD
        widths.append(channels)  # the middle third, or the class token
    if spec.attention_pool:
        widths.append(spec.width)
    return widths
