"""timm's plain vision transformers, with their linear layers in int8. Each image sets the overall scale."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import torch
from timm.layers import Mlp, PatchEmbed
from timm.models.vision_transformer import Attention, Block, LayerScale, VisionTransformer
from torch import Tensor, nn

from dissensus.models.backbones.shortening import kept_tokens
from dissensus.models.encoder.encoder import Encoder
from dissensus.models.runtime.int8.family import Family, Pool
from dissensus.models.runtime.int8.graph import RUNTIME, Graph, integer_weights
from dissensus.models.runtime.int8.pooling import pooled_map

_GELUS = {"GELU": "Gelu", "GELUTanh": "FastGelu"}  # ONNX Runtime's operator for each class
_SHARE_OF_WEIGHTS = 0.5  # of an outlying channel's size, on a log scale. The rest stays in the input
_SMALLEST_RANGE = 0.1  # of the median one
_SMALLEST_TOKEN = np.float32(0.3)  # GELU reaches -0.17 even in a token that has nothing positive


def is_plain_transformer(encoder: Encoder) -> bool:
    """Whether the backbone is a plain vision transformer with one class token or none, built for its square."""
    net = encoder.backbone
    if type(net) is not VisionTransformer or type(net.patch_embed) is not PatchEmbed:
        return False
    side = encoder.side
    if side is None or net.patch_embed.img_size != (side, side):
        return False

    has_whole_patches = side % net.patch_embed.patch_size[0] == 0
    class_tokens = 0 if net.cls_token is None else 1
    has_usual_tokens = encoder.class_tokens == net.num_prefix_tokens == class_tokens and not net.no_embed_class
    layers = [module for module in net.modules() if isinstance(module, nn.Linear | nn.Conv2d)]
    has_biases = all(layer.bias is not None for layer in layers)
    return (
        has_whole_patches
        and has_usual_tokens
        and net.pos_embed is not None
        and has_biases
        and _do_nothing([net.norm_pre, net.patch_embed.norm])
        and all(_is_plain_block(block) for block in net.blocks)
    )


def _is_plain_block(block: Any) -> bool:
    if type(block) is not Block or type(block.attn) is not Attention or type(block.mlp) is not Mlp:
        return False
    if not isinstance(block.norm1, nn.LayerNorm) or type(block.mlp.act).__name__ not in _GELUS:
        return False
    optional_norms = [
        block.attn.q_norm,
        block.attn.k_norm,
        getattr(block.attn, "norm", nn.Identity()),
        block.mlp.norm,
    ]
    return _do_nothing(optional_norms)


def _do_nothing(modules: list[Any]) -> bool:
    return all(isinstance(module, nn.Identity) for module in modules)


class TransformerFamily(Family):
    """A vision transformer whose blocks' linear layers run in int8. All else stays in fp32."""

    def layers(self) -> list[Any]:
        """The linear layers of every block."""
        return [module for module in self.backbone.blocks.modules() if isinstance(module, nn.Linear)]

    def scales(self, images: Sequence[Tensor]) -> dict[Any, Tensor]:
        """Each layer's `input_step`. It evens out the channels, and the overall scale is found for each image."""
        summaries = self.watch_inputs(self.layers(), images, _largest_of_channels)
        scales = {}
        for layer, largest in summaries.items():
            ranges = largest.amax(dim=0)
            smallest = max(_SMALLEST_RANGE * float(ranges.median()), 1e-6)
            scales[layer] = ranges.clamp(min=smallest) ** _SHARE_OF_WEIGHTS
        return scales

    def scaled_weights(self, layer: Any) -> Tensor:
        """The weights for an input that is divided by its scales."""
        return layer.weight * layer.input_step

    def write(self, graph: Graph) -> tuple[list[str], Pool]:
        """Add the network to a graph. Its outputs are the tokens behind each block, and any attention pool's."""
        tokens = self._embedding(graph)
        outputs = []
        for number, block in enumerate(self.backbone.blocks):
            if number == self.encoder.spec.full_blocks:
                tokens = graph.add("Gather", tokens, kept_tokens(self.backbone), axis=1)
            tokens = graph.add("Add", tokens, self._attention(graph, tokens, block))
            tokens = graph.add("Add", tokens, self._perceptron(graph, tokens, block))
            outputs.append(tokens)
        if self.encoder.spec.attention_pool:
            outputs.append(self._attention_pool(graph, tokens))
        return outputs, partial(_pool, len(self.backbone.blocks), self.encoder.class_tokens)

    def _embedding(self, graph: Graph) -> str:
        """The image as tokens. The convolution that embeds the patches is written as one matrix product."""
        net = self.backbone
        projection = net.patch_embed.proj
        patches = net.patch_embed.grid_size[0]  # along a side of the image
        pixels = net.patch_embed.patch_size[0]  # along a side of a patch
        tiles = graph.add("Reshape", graph.image, np.array([3, patches, pixels, patches, pixels]))
        tiles = graph.add("Transpose", tiles, perm=[1, 3, 0, 2, 4])
        tiles = graph.add("Reshape", tiles, np.array([1, patches**2, -1]))
        tokens = graph.add("MatMul", tiles, projection.weight.flatten(1).T)
        tokens = graph.add("Add", tokens, projection.bias + net.pos_embed[:, net.num_prefix_tokens :])
        if net.cls_token is None:
            return tokens
        class_token = net.cls_token + net.pos_embed[:, :1]
        return graph.add("Concat", class_token, tokens, axis=1)

    def _attention(self, graph: Graph, tokens: str, block: Any) -> str:
        """What a block's attention adds to the tokens."""
        qkv = block.attn.qkv
        projection = block.attn.proj
        width = projection.in_features
        normed = _normed(graph, tokens, block.norm1, qkv.input_step)
        gain = torch.cat([torch.ones(2 * width), 1 / projection.input_step])  # the values come out divided by those
        joined = self._product(graph, normed, qkv, gain, qkv.bias)

        queries = _channels(graph, joined, 0, width)
        keys = _channels(graph, joined, width, 2 * width)
        values = _channels(graph, joined, 2 * width, 3 * width)
        heads = block.attn.num_heads
        mixed = graph.add("MultiHeadAttention", queries, keys, values, num_heads=heads, domain=RUNTIME)
        output_gain = _gain(block.ls1, projection)
        return self._product(graph, mixed, projection, output_gain, projection.bias)

    def _perceptron(self, graph: Graph, tokens: str, block: Any) -> str:
        """What a block's two-layer perceptron adds to the tokens."""
        first = block.mlp.fc1
        second = block.mlp.fc2
        normed = _normed(graph, tokens, block.norm2, first.input_step)
        hidden = self._product(graph, normed, first, torch.ones(first.out_features), first.bias)
        hidden = _gelu(graph, hidden, block.mlp)
        hidden = graph.add("Mul", hidden, 1 / second.input_step)

        # A few tokens have huge hidden values. So each is divided by its own largest, and multiplied again after.
        largest = graph.add("ReduceMax", hidden, axes=[2])
        largest = graph.add("Max", largest, _SMALLEST_TOKEN)
        hidden = graph.add("Div", hidden, largest)
        gain = _gain(block.ls2, second)
        output = self._product(graph, hidden, second, gain, torch.zeros_like(gain))
        output = graph.add("Mul", output, largest)
        return graph.add("Add", output, gain * second.bias)

    def _attention_pool(self, graph: Graph, tokens: str) -> str:
        """The pool's output (1, 1, channels), in fp32. It is a hundredth of the work."""
        pool: Any = self.backbone.attn_pool
        width = pool.q.out_features
        joined = _linear(graph, _normed(graph, tokens, self.backbone.norm), pool.kv)
        keys = _channels(graph, joined, 0, width)
        values = _channels(graph, joined, width, 2 * width)
        query = pool.q(pool.latent)
        mixed = graph.add("MultiHeadAttention", query, keys, values, num_heads=pool.num_heads, domain=RUNTIME)
        pooled = _linear(graph, mixed, pool.proj)
        hidden = _linear(graph, _normed(graph, pooled, pool.norm), pool.mlp.fc1)
        added = _linear(graph, _gelu(graph, hidden, pool.mlp), pool.mlp.fc2)
        return graph.add("Add", pooled, added)

    def _product(self, graph: Graph, tokens: str, layer: Any, gain: Tensor, bias: Tensor) -> str:
        """Compute gain * (tokens @ weights + bias), for tokens that are divided by the layer's scales."""
        integers, scale = integer_weights(self.scaled_weights(layer))
        weights = integers.T.to(torch.int8)
        output_scale = gain * scale.flatten()
        no_zero_point = ""
        return graph.add(
            "DynamicQuantizeMatMul", tokens, weights, output_scale, no_zero_point, gain * bias, domain=RUNTIME
        )


def _largest_of_channels(tokens: Tensor) -> Tensor:  # (1, tokens, channels) -> (channels,)
    return tokens[0].abs().amax(dim=0)


def _channels(graph: Graph, tokens: str, start: int, stop: int) -> str:
    channel_axis = np.array([2])
    return graph.add("Slice", tokens, np.array([start]), np.array([stop]), channel_axis)


def _linear(graph: Graph, tokens: str, layer: Any) -> str:
    """A linear layer in fp32."""
    return graph.add("Add", graph.add("MatMul", tokens, layer.weight.T), layer.bias)


def _gelu(graph: Graph, hidden: str, mlp: Any) -> str:
    return graph.add(_GELUS[type(mlp.act).__name__], hidden, domain=RUNTIME)


def _normed(graph: Graph, tokens: str, norm: Any, scale: Tensor | float = 1.0) -> str:
    """A layer norm whose output is divided by `scale`."""
    weight = norm.weight / scale
    bias = norm.bias / scale
    return graph.add("LayerNormalization", tokens, weight, bias, epsilon=norm.eps)


def _gain(scale: Any, layer: Any) -> Tensor:
    """The factors of the layer scale behind a layer, or ones if there is none."""
    return scale.gamma if isinstance(scale, LayerScale) else torch.ones(layer.out_features)


def _pool(blocks: int, class_tokens: int, outputs: list[np.ndarray]) -> np.ndarray:
    """The features of each block, as the encoder pools them, and then the output of any attention pool."""
    pool_block = _with_class_token if class_tokens else pooled_map  # which takes the tokens as a map of one row
    pooled = [pool_block(tokens) for tokens in outputs[:blocks]]
    return np.concatenate([*pooled, *outputs[blocks:]], axis=None)


def _with_class_token(tokens: np.ndarray) -> np.ndarray:  # (1, tokens, channels) -> (3, channels)
    """The patches' mean and SD, and the class token."""
    class_token = tokens[0, 0]
    patches = tokens[0, 1:]
    mean = patches.mean(axis=0)
    centred = patches - mean
    variance = np.einsum("tc,tc->c", centred, centred) / len(patches)
    return np.stack([mean, np.sqrt(variance), class_token])
