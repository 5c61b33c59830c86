"""timm's plain ResNets in int8. Every map has a fixed scale for each channel."""

from collections.abc import Sequence
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import torch
from timm.models.resnet import BasicBlock, Bottleneck, ResNet
from torch import Tensor, nn

from dissensus.models.encoder.encoder import Encoder
from dissensus.models.runtime.int8.family import Family, Pool
from dissensus.models.runtime.int8.graph import RUNTIME, Graph, integer_weights

_PLAIN = (ResNet, BasicBlock, Bottleneck, nn.Sequential, nn.Conv2d, nn.BatchNorm2d, nn.ReLU, nn.MaxPool2d, nn.Identity)
# A channel's range is the larger of these two. Less clips a stranger's photos, and more rounds coarsely.
_TIMES_LARGEST = 1.7
_DEVIATIONS = 7.5
_SMALLEST_RANGE = 0.05  # of the median one, for a channel that the images never lit
_ADDEND_SCALE = 2  # times that of the sum. An addend has a sign, so it needs twice the range
_ONE = np.float32(1)
_UNSIGNED = (_ONE, np.uint8(0))  # a map's scale and zero. Rounding to it is also the ReLU
_SIGNED = (_ONE, np.uint8(128))
_ADDEND = (np.float32(_ADDEND_SCALE), np.uint8(128))
_TO_CHANNELS_LAST = [0, 2, 3, 1]
_LARGEST_INPUT = 255
_LARGEST_BIAS = 2e9  # once quantised, it must fit in 32 bits
_NEGLIGIBLE_WEIGHT = 1e-20  # taken as 0, since a CPU is very slow with the tiniest numbers


class _Layer(NamedTuple):
    """A convolution, with the batch norm and the ReLU behind it."""

    convolution: Any
    norm: Any
    relu: Any


def is_plain_resnet(encoder: Encoder) -> bool:
    """Whether the backbone is a ResNet with nothing in it that `ResNetFamily` would leave out."""
    net = encoder.backbone
    if type(net) is not ResNet:
        return False
    stem = (type(net.conv1), type(net.act1), type(net.maxpool))
    if stem != (nn.Conv2d, nn.ReLU, nn.MaxPool2d):
        return False
    if any(module.groups > 1 for module in net.modules() if isinstance(module, nn.Conv2d)):
        return False
    return all(_is_plain_stage(stage) for stage in _stages(net))


def _is_plain_stage(stage: Any) -> bool:
    if len(stage) < 2:  # the second block holds the scales of the stage's map
        return False
    if any(type(module) not in _PLAIN for module in stage.modules()):
        return False
    shortcut = stage[0].downsample
    return shortcut is None or len(shortcut) == 2  # a convolution and its batch norm


def _stages(net: Any) -> list[Any]:
    return [net.layer1, net.layer2, net.layer3, net.layer4]


def _branch(block: Any) -> list[_Layer]:
    """The layers of a block beside its shortcut. The last one's ReLU follows the sum of the two."""
    layers = [
        _Layer(block.conv1, block.bn1, block.act1),
        _Layer(block.conv2, block.bn2, block.act2),
    ]
    if isinstance(block, Bottleneck):
        layers.append(_Layer(block.conv3, block.bn3, block.act3))
    return layers


class ResNetFamily(Family):
    """A ResNet whose convolutions run in int8, except in the stem and the first block.

    That block's two addends can be ten times their sum, so rounding them would spoil all that follows.
    The blocks of one stage add to one map, and so share its scales.
    """

    @cached_property
    def _blocks(self) -> list[tuple[Any, Any]]:
        """Each block, and a convolution that takes its stage's map, and so holds the scales of the block's output."""
        blocks = []
        for stage in _stages(self.backbone):
            consumer = stage[1].conv1
            blocks += [(block, consumer) for block in stage]
        return blocks

    @cached_property
    def _norms(self) -> dict[Any, Any]:
        """The batch norm behind each convolution."""
        norms = {self.backbone.conv1: self.backbone.bn1}
        for block, _ in self._blocks:
            for layer in _branch(block):
                norms[layer.convolution] = layer.norm
            if block.downsample is not None:
                convolution, norm = block.downsample
                norms[convolution] = norm
        return norms

    def layers(self) -> list[Any]:
        """The convolutions of every block but the first."""
        convolutions = []
        for block, _ in self._blocks[1:]:
            convolutions += [module for module in block.modules() if isinstance(module, nn.Conv2d)]
        return convolutions

    def scales(self, images: Sequence[Tensor]) -> dict[Any, Tensor]:
        """Each convolution's `input_step`, from the range of the ReLU that feeds it."""
        ranges = self._ranges(images)
        scales = {}
        input_step = torch.empty(0)  # the first block needs none
        for stage in _stages(self.backbone):
            output_ranges = [ranges[_branch(block)[-1].relu] for block in stage]
            stage_scale = _scale(torch.stack(output_ranges).amax(dim=0))
            for block in stage:
                if block.downsample is not None:
                    scales[block.downsample[0]] = input_step
                for layer in _branch(block):
                    scales[layer.convolution] = input_step
                    input_step = _scale(ranges[layer.relu])
                input_step = stage_scale
        return scales

    def _ranges(self, images: Sequence[Tensor]) -> dict[Any, Tensor]:
        """For each ReLU, the largest value that each of its channels must be able to hold."""
        relus = []
        for block, _ in self._blocks:
            relus += [layer.relu for layer in _branch(block)]
        summaries = self.watch_inputs(relus, images, _summary)
        return {relu: _range(summary) for relu, summary in summaries.items()}

    def scaled_weights(self, layer: Any) -> Tensor:
        """The weights with the batch norm in them, for an input that is divided by its scales."""
        weights, _ = self._folded(layer)
        return weights * layer.input_step[:, None, None]

    def _folded(self, convolution: Any) -> tuple[Tensor, Tensor]:
        """The weights and bias with the batch norm in them."""
        norm = self._norms[convolution]
        gain = norm.weight / (norm.running_var + norm.eps).sqrt()
        weights = convolution.weight * gain[:, None, None, None]
        bias = norm.bias - gain * norm.running_mean
        return weights, bias

    def write(self, graph: Graph) -> tuple[list[str], Pool]:
        """Add the network to a graph. Its outputs are the maps of the stem and of each block, channels last."""
        from dissensus.models.runtime.int8.pooling import pooled_map  # not at the top, as Numba is slow to import

        stem = self._in_floats(graph, graph.image, self.backbone.conv1)
        stem = graph.add("Relu", stem)
        outputs = [graph.add("Transpose", stem, perm=_TO_CHANNELS_LAST)]
        scales = [np.ones(1, np.float32)]  # the stem's map is in floats

        current = graph.add("MaxPool", stem, kernel_shape=[3, 3], strides=[2, 2], pads=[1] * 4)
        for number, (block, consumer) in enumerate(self._blocks):
            write_block = self._first_block if number == 0 else self._block
            current = write_block(graph, current, block, consumer.input_step)
            outputs.append(current)
            scales.append(consumer.input_step.numpy())

        def pool(maps: list[np.ndarray]) -> np.ndarray:
            pooled = []
            for features, scale in zip(maps, scales, strict=True):
                pooled.append(pooled_map(features[0]) * scale)
            return np.concatenate(pooled, axis=None)

        return outputs, pool

    def _first_block(self, graph: Graph, entering: str, block: Any, scale: Tensor) -> str:
        """A block in floats, whose output is then divided by `scale`."""
        *inner, last = _branch(block)
        branch = entering
        for layer in inner:
            branch = self._in_floats(graph, branch, layer.convolution)
            branch = graph.add("Relu", branch)
        branch = self._in_floats(graph, branch, last.convolution)

        shortcut = entering
        if block.downsample is not None:
            shortcut = self._in_floats(graph, entering, block.downsample[0])

        total = graph.add("Add", branch, shortcut)
        total = graph.add("Transpose", total, perm=_TO_CHANNELS_LAST)
        total = graph.add("Mul", total, 1 / scale)
        return graph.add("QuantizeLinear", total, *_UNSIGNED)

    def _block(self, graph: Graph, entering: str, block: Any, scale: Tensor) -> str:
        """A block in integers, whose output is divided by `scale`."""
        convolutions = [layer.convolution for layer in _branch(block)]
        addend_scale = _ADDEND_SCALE * scale
        branch = entering
        for convolution, following in pairwise(convolutions):
            branch = self._in_integers(graph, branch, convolution, following.input_step, _UNSIGNED)
        branch = self._in_integers(graph, branch, convolutions[-1], addend_scale, _SIGNED)

        if block.downsample is None:
            shortcut = entering
            shortcut_coding = _UNSIGNED
        else:
            shortcut = self._in_integers(graph, entering, block.downsample[0], addend_scale, _SIGNED)
            shortcut_coding = _ADDEND
        return graph.add("QLinearAdd", branch, *_ADDEND, shortcut, *shortcut_coding, *_UNSIGNED, domain=RUNTIME)

    def _in_floats(self, graph: Graph, entering: str, convolution: Any) -> str:
        weights, bias = self._folded(convolution)
        weights = torch.where(weights.abs() < _NEGLIGIBLE_WEIGHT, 0, weights)
        return graph.add("Conv", entering, weights, bias, **_geometry(convolution))

    def _in_integers(
        self, graph: Graph, entering: str, convolution: Any, scale: Tensor, coding: tuple[Any, Any]
    ) -> str:
        """A convolution in integers. Its output is divided by `scale`, and stored as `coding` says."""
        integers, weight_scale = integer_weights(self.scaled_weights(convolution))
        weight_scale = weight_scale.flatten()
        weight_zero = np.zeros(len(scale), np.int8)
        weights = (integers.to(torch.int8), weight_scale / scale, weight_zero)

        _, bias = self._folded(convolution)
        bias = (bias / weight_scale).round()
        bias = bias.clamp(-_LARGEST_BIAS, _LARGEST_BIAS).int()

        inputs = (entering, *_UNSIGNED, *weights, *coding, bias)
        return graph.add("QLinearConv", *inputs, domain=RUNTIME, channels_last=1, **_geometry(convolution))


def _geometry(convolution: Any) -> dict[str, Any]:
    return {
        "strides": list(convolution.stride),
        "pads": 2 * list(convolution.padding),
        "dilations": list(convolution.dilation),
    }


def _summary(features: Tensor) -> Tensor:  # (1, channels, H, W) -> (3, channels)
    positions = features[0].flatten(1)
    largest = positions.amax(dim=1)
    mean = positions.mean(dim=1)
    mean_square = positions.square().mean(dim=1)
    return torch.stack([largest, mean, mean_square])


def _range(summaries: Tensor) -> Tensor:  # (images, 3, channels) -> (channels,)
    largest, means, mean_squares = summaries.unbind(dim=1)
    mean = means.mean(dim=0)
    variance = mean_squares.mean(dim=0) - mean.square()
    sd = variance.clamp(min=0).sqrt()
    by_largest = _TIMES_LARGEST * largest.amax(dim=0)
    by_spread = mean + _DEVIATIONS * sd
    return torch.maximum(by_largest, by_spread)


def _scale(ranges: Tensor) -> Tensor:
    smallest = _SMALLEST_RANGE * float(ranges.abs().median())
    return ranges.clamp(min=max(smallest, 1e-6)) / _LARGEST_INPUT
