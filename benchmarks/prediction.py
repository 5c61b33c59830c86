"""Prediction's speed and agreement with fp32 on several runtimes, and its memory."""

import tempfile
from concurrent.futures import ThreadPoolExecutor
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import onnx
import onnxruntime
import torch
from PIL import Image
from scipy.stats import spearmanr

import dissensus
from dissensus.images.resize import as_batch

from timing import DISSENSUS, arguments, process, timed

given = arguments(
    __doc__,
    model="a model trained on live-challenge",
    images="how many of LIVE's (default: all)",
    others="images for the other runtimes (default: 100)",
)
images = sorted((given.data / "live-challenge/images").iterdir())
if given.images:
    images = images[: int(given.images)]
some = images[: int(given.others or 100)]
model = dissensus.load(given.model, "cpu")
scale = model.network.spec.scale


@torch.no_grad()
def plain_loop(paths):
    return [model(as_batch(path).contiguous())["mos"].item() for path in paths]


def shrunk(path):
    """An export does not resize, so it gets the image at the size that the model sees."""
    return model.network.spec.resize(as_batch(path)).contiguous().numpy()


def side_by_side(run):
    """Two images at once on one thread each, as our own path does on two cores."""

    def predict(paths):
        with ThreadPoolExecutor(2) as pool:
            return list(pool.map(lambda path: run(shrunk(path)), paths))

    return predict


def onnx_runtime(file):
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = 1
    session = onnxruntime.InferenceSession(file, options)
    return side_by_side(lambda image: session.run(["mos"], {"image": image})[0].item())


def openvino_runtime(file, precision):
    import openvino

    settings = {"INFERENCE_PRECISION_HINT": precision, "NUM_STREAMS": 2}
    compiled = openvino.compile_model(file, "CPU", settings)
    return side_by_side(lambda image: compiled.create_infer_request().infer(image)["mos"].item())


def int8(file):
    """Static quantisation of the convolutions, calibrated on images that are not scored."""
    from onnxruntime import quantization

    class Images(quantization.CalibrationDataReader):
        rest = iter(images[-8:])

        def get_next(self):
            return next(({"image": shrunk(path)} for path in self.rest), None)

    small = file.with_name("int8.onnx")
    kinds = {"op_types_to_quantize": ["Conv", "Add", "Relu"], "activation_type": quantization.QuantType.QUInt8}
    graph = onnx.load(file).graph
    last = max(at for at, node in enumerate(graph.node) if node.op_type == "Relu")
    maps = {name for node in graph.node if node.op_type == "Conv" for name in node.output}
    backbone = graph.node[: last + 1]
    nodes = [node.name for node in backbone if node.op_type in ("Conv", "Relu") or maps & set(node.input)]
    quantization.quantize_static(file, small, Images(), per_channel=True, nodes_to_quantize=nodes, **kinds)
    return small


def measure(name, predict, paths):
    predict(paths[:2])
    mos, seconds = timed(lambda: predict(paths))
    exact = reference[: len(paths)]
    speed = len(paths) / seconds
    gap = np.abs(np.subtract(mos, exact)).max() / (scale.high - scale.low)
    print(
        f"{name}, {len(paths)} images: {speed:.2f}/s ({speed / plain:.2f}x), "
        f"MOS within {gap:.3%}, SRCC {spearmanr(mos, exact)[0]:.5f}",
        flush=True,
    )


plain_loop(images[:2])
reference, seconds = timed(lambda: plain_loop(images))
plain = len(images) / seconds
print(f"Plain loop, {len(images)} images: {plain:.2f}/s", flush=True)
measure("predict", lambda paths: model.predict(paths)["mos"], images)
exact_model = dissensus.load(given.model, "cpu", "fp32")
measure("predict --precision fp32", lambda paths: exact_model.predict(paths)["mos"], some)
with tempfile.TemporaryDirectory() as folder:
    file = Path(folder, "model.onnx")
    dissensus.export(given.model, file)
    small = int8(file)
    measure("ONNX Runtime", onnx_runtime(file), some)
    measure("ONNX Runtime, int8", onnx_runtime(small), some)
    if find_spec("openvino"):
        measure("OpenVINO, fp32", openvino_runtime(file, "f32"), some)
        measure("OpenVINO, bf16", openvino_runtime(file, "bf16"), some)
        measure("OpenVINO, int8", openvino_runtime(small, "f32"), some)

    rng = np.random.default_rng(0)
    tiny = Path(folder, "tiny")
    tiny.mkdir()
    for count in (1000, 10_000):
        for number in range(count):
            pixels = rng.integers(0, 256, (32, 32, 3), dtype=np.uint8)
            Image.fromarray(pixels).save(tiny / f"{number}.png")
        cost = process(*DISSENSUS, "predict", given.model, tiny, "--out", Path(folder, f"{count}.csv"))
        print("{:,} small images: {:.0f} s, {:.0f} MB".format(count, *cost), flush=True)
