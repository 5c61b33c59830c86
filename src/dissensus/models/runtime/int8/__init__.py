"""Backbones in 8-bit integers on a CPU, through ONNX Runtime.

Each layer that runs in int8 has a buffer `input_step` with its quantisation scales: for each channel, what one unit
of its input stands for.
Its float weights are rounded to those that int8 uses. A GPU and an export then run the same network, and differ
only in not rounding what passes between the layers.
"""

from dissensus.models.runtime.int8.encoder import Int8Encoder
from dissensus.models.runtime.int8.scales import add_scales, quantise, round_weights

__all__ = ["Int8Encoder", "add_scales", "quantise", "round_weights"]
