"""Write a model as an ONNX graph or a `torch.export` program, and check it before it is kept."""

import io
import json
import logging
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stderr
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional as F

from dissensus.errors import InputError
from dissensus.files import StrPath, atomic, refuse_overwrite
from dissensus.images.resize import SMALLEST_SIDE
from dissensus.models.columns import MEANINGS, ON_THE_SCALE
from dissensus.models.io.saved import OwnHead, load_model
from dissensus.models.network import Network
from dissensus.models.outputs import as_arrays
from dissensus.models.runtime.tf32 import old_cudnn_switch_readable

TOLERANCE = 1e-3  # in categories for the outputs that are on the study's scale. The others have no unit
_SUFFIXES = {"onnx": ".onnx", "torch": ".pt2"}
_MAX_CAUSE = 300  # characters of an exporter's error
_LOG_ERRORS_ONLY = 3  # for ONNX Runtime

# Batch size, height and width. The check uses none of the traced ones, so it notices a size that was baked in.
_TRACED_SHAPE = (2, 163, 205)
_CHECKED_SHAPES = (
    (1, 96, 141),
    (3, 96, 141),
    (1, 250, 187),
    (3, 250, 187),
)

Runner = Callable[[Tensor], dict[str, np.ndarray]]  # runs an exported file on a batch of images


def export(
    model: StrPath, out: StrPath, format: str | None = None, overwrite: bool = False, *, head: OwnHead = None
) -> float:
    """Write a saved model as one ONNX graph or `torch.export` program, which runs without this package.

    The graph takes `image`: float32 sRGB in [0, 1], shaped (N, 3, H, W). Its outputs are those of calling a
    `Predictor`. It does not resize, so shrink an image that is over the model's size, which the file's metadata state.

    The file is run on generated images in two batch sizes, and in two image sizes unless the model takes only squares.
    It is kept only if every output is within 0.001 of the model's in fp32. For `mos`, `sd`, `mos_low`, `mos_high` and
    those of each group, that is 0.001 of a category: 0.001 on a scale of 1 to 5, but 0.025 on a scale of 0 to 100 with
    five categories. For all other outputs it is 0.001 of their own unit. `hvos` may differ where `p_hvos` is within
    0.001 of its threshold.

    Args:
        model: The model's folder, the run that holds it, or the name of a ready-made model.
        out: The file to write, which ends in `.onnx` or `.pt2`.
        format: "onnx" or "torch". By default it follows from the suffix of `out`.
        overwrite: Replace a file that is there already.
        head: The class of the model's head, or its dotted name, if that is not one of the package's.

    Returns:
        The largest difference from the model that the check found, in the units of the tolerance.

    Raises:
        InputError: If `out` exists or has another suffix, if the model cannot be exported, or if the check fails.

    Example:
        >>> import dissensus
        >>> difference = dissensus.export("runs/demo/train/model", "model.pt2")
        >>> difference < 0.001
        True
    """
    out = Path(out).expanduser()
    if not format:
        format = "torch" if out.suffix == ".pt2" else "onnx"
    if out.suffix != _SUFFIXES.get(format):
        raise InputError(f"Cannot write {out} as {format}. The format onnx needs a .onnx file, and torch a .pt2 file.")
    refuse_overwrite(out, overwrite, "--overwrite")

    network, _ = load_model(Path(model), head)
    write = _write_onnx if format == "onnx" else _write_program
    with atomic(out) as scratch, _quiet(), old_cudnn_switch_readable():
        try:
            run = write(network, scratch)
            difference = largest_difference(network, run)
        except OSError:
            raise
        except Exception as error:  # the exporters and runtimes share no class of errors
            message = str(error.__cause__ or error)
            cause = " ".join(message.split())[:_MAX_CAUSE]
            raise InputError(f"{_suspects(network)} cannot be exported as {format}: {cause}") from error
        if not difference <= TOLERANCE:  # NaN fails too
            on_the_scale = TOLERANCE * network.spec.scale.step
            raise InputError(
                f"The exported graph differs from the model by {difference:.2g}, so it was not kept. "
                f"The limit is {TOLERANCE:g}. For mos, sd and the interval, both figures count categories, "
                f"so there the limit is {on_the_scale:.2g} on this model's scale."
            )
    return difference


def _suspects(network: Network) -> str:
    """The parts of a model that come from elsewhere, and so may be what an exporter fails on."""
    spec = network.spec
    names = [view.backbone.architecture for view in spec.all_views]
    if spec.own_head:
        names.append(f"the head {spec.head}")
    return " with ".join(names)


@contextmanager
def _quiet() -> Iterator[None]:
    """The exporters warn of their own internals, and print whole graphs. Whether they worked is checked afterwards."""
    disabled = logging.root.manager.disable
    logging.disable(logging.WARNING)
    try:
        with warnings.catch_warnings(action="ignore"), redirect_stderr(io.StringIO()):
            yield
    finally:
        logging.disable(disabled)


def _fixed_side(network: Network) -> int | None:
    """A model that was trained on squares takes only those, so that a missing resize is an error and no wrong score."""
    resize = network.spec.resize
    return resize.size if resize.square else None


def _test_images(network: Network, batch: int, height: int, width: int) -> Tensor:
    """Smooth shapes with a little noise."""
    side = _fixed_side(network)
    shape = (side, side) if side else (height, width)
    generator = torch.Generator().manual_seed(batch)
    coarse = torch.rand(batch, 3, 7, 7, generator=generator)
    smooth = F.interpolate(coarse, shape, mode="bilinear")
    noise = torch.rand(batch, 3, *shape, generator=generator)
    return 0.9 * smooth + 0.1 * noise


def _example_input(network: Network) -> tuple[Tensor]:
    return (_test_images(network, *_TRACED_SHAPE),)


def _free_axes(network: Network) -> dict[str, dict[int, object]]:
    """The axes of the input that may have any length: the batch, and unless the side is fixed, the height and width."""
    axes = (0,) if _fixed_side(network) else (0, 2, 3)
    return {"image": dict.fromkeys(axes, torch.export.Dim.DYNAMIC)}


def metadata(network: Network) -> dict[str, str]:
    """What an exported file says of its input and its outputs."""
    spec = network.spec
    side = _fixed_side(network)
    shape = f"(N, 3, {side}, {side})" if side else f"(N, 3, H, W), each side {SMALLEST_SIDE} or more"
    return {
        "format_version": str(spec.readout.version),
        "input": f"image: float32 sRGB in [0, 1], shaped {shape}. Do not normalise it.",
        "resize": str(spec.resize),
        "preprocessing": json.dumps(asdict(spec.resize)),
        "scale": json.dumps(asdict(spec.scale)),
        "groups": json.dumps(spec.groups),
        "outputs": json.dumps({name: MEANINGS[name] for name in network.blank_outputs()}),
    }


def _write_onnx(network: Network, path: Path) -> Runner:
    facts = metadata(network)
    names = list(json.loads(facts["outputs"]))
    program = torch.onnx.export(
        network,
        _example_input(network),
        input_names=["image"],
        output_names=names,
        dynamic_shapes=_free_axes(network),
        dynamo=True,
        verbose=False,
    )
    assert program is not None
    program._rename_dynamic_axes({"image": _axis_names(program)})
    for node in program.model.graph.all_nodes():
        node.metadata_props.clear()  # stack traces, with the paths of the machine that exported
    program.model.metadata_props.update(facts)
    program.save(path, external_data=False)
    return _onnx_runner(path, names)


def _axis_names(program: Any) -> dict[int, str]:
    """A readable name for each axis of the input that the exporter has left free."""
    sizes = program.model.graph.inputs[0].shape
    names = {0: "batch", 2: "height", 3: "width"}
    return {axis: name for axis, name in names.items() if not isinstance(sizes[axis], int)}


def _onnx_runner(path: Path, names: list[str]) -> Runner:
    import onnxruntime

    options = onnxruntime.SessionOptions()
    options.log_severity_level = _LOG_ERRORS_ONLY
    session = onnxruntime.InferenceSession(path, options, providers=["CPUExecutionProvider"])

    def run(image: Tensor) -> dict[str, np.ndarray]:
        outputs = session.run(names, {"image": image.numpy()})
        return dict(zip(names, outputs, strict=True))

    return run


def _write_program(network: Network, path: Path) -> Runner:
    program = torch.export.export(network, _example_input(network), dynamic_shapes=_free_axes(network))
    program.example_inputs = None  # they would be pickled
    extra_files = {"dissensus.json": json.dumps(metadata(network))}
    buffer = io.BytesIO()  # torch's own writer aborts the process on a full disk
    torch.export.save(program, buffer, extra_files=extra_files)
    path.write_bytes(buffer.getbuffer())

    module = torch.export.load(path).module()
    return lambda image: as_arrays(module(image))


def largest_difference(network: Network, run: Runner) -> float:
    """The largest difference between an export and its model, over every output and in the units of `TOLERANCE`."""
    threshold = network.readout.decision.threshold
    differences = []
    for shape in _CHECKED_SHAPES:
        image = _test_images(network, *shape)
        expected = network(image)
        exported = run(image)
        margin = (expected["p_hvos"] - threshold).abs()
        is_clear_decision = (margin > TOLERANCE).numpy()  # elsewhere, rounding may flip `hvos`

        for name, values in expected.items():
            gaps = _gaps(exported[name], values.numpy())
            if name == "hvos":
                gaps = gaps * is_clear_decision
            elif name.removeprefix("group_") in ON_THE_SCALE:
                gaps = gaps / network.spec.scale.step
            differences.append(np.max(gaps))
    return float(np.max(differences))


def _gaps(exported: np.ndarray, expected: np.ndarray) -> np.ndarray:
    if exported.shape != expected.shape:
        return np.array(np.inf)
    return np.abs(exported - expected)
