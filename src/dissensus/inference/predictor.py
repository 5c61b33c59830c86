"""A saved model, ready to use."""

import logging
import math
import warnings
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import torch
from torch import Tensor, nn

from dissensus.errors import InputError
from dissensus.files import StrPath
from dissensus.inference.batch.names import Listed
from dissensus.inference.batch.row_format import Row
from dissensus.inference.inputs import each_image
from dissensus.inference.known_mos import KnownMosTable, MosTable, scale_warnings
from dissensus.models.columns import as_columns
from dissensus.models.io.saved import OwnHead, load_model
from dissensus.models.network import Network
from dissensus.models.outputs import Outputs, as_arrays, in_order
from dissensus.models.runtime.compute import Compute, check_precision, in_fp32, pick_device
from dissensus.models.runtime.extractor import BATCH_SIZE, Extractor
from dissensus.ratings.groups import find_group

_WITHIN = "within_interval"  # whether a known MOS lies in the interval that the model gives without it

log = logging.getLogger(__name__)


def load(
    path: StrPath,
    device: str = "auto",
    precision: str = "auto",
    *,
    batch_size: int = BATCH_SIZE,
    head: OwnHead = None,
) -> "Predictor":
    """Load a saved model, to predict with it. This runs no code from the model's files.

    Only a ready-made model needs the network, and only once, to fetch its backbones.

    Args:
        path: The model's folder, the run that holds it, or the name of a ready-made model, such as "in-the-wild".
        device: "auto" takes a CUDA GPU if there is one. Otherwise "cpu", "cuda:1", "mps" and so on.
        precision: That of `predict`: "fp32", "tf32", "bf16", "int8" or "auto". On a CPU, the last takes int8 if the
            model was made for it. Otherwise it takes bf16 where the hardware has it and this model was found to keep
            its MOS in it, except on mostly flat images.
        batch_size: The most images that `predict` passes together. It is halved when memory runs out.
        head: The class of the model's head, or its dotted name, if that is not one of the package's.

    Returns:
        The model as a `Predictor`, in evaluation mode.

    Raises:
        InputError: If `path` is no model or a damaged one, or if the device or the precision cannot be used.

    Example:
        >>> import dissensus
        >>> model = dissensus.load("runs/demo/train/model")
        >>> model.groups
        ['Japan', 'Brazil', 'US', 'India']
    """
    check_precision(precision)
    if batch_size < 1:
        raise InputError(f"The batch size must be 1 or more, not {batch_size}.")
    torch_device = pick_device(device)
    network, config = load_model(Path(path), head)
    Compute.for_prediction(torch_device, precision, config)  # refuses a precision that cannot be had
    return Predictor(network, config, precision, batch_size).to(torch_device)


class Predictor(nn.Module):
    """A saved model that scores images. Get one from `load`.

    `predict` gives a table, and `stream` gives its rows one by one. Calling the module gives tensors, in fp32 and with
    gradients, so that it can serve as a loss.

    Args:
        network: The trained network.
        config: The content of the model's `config.json`.
        precision: That of `predict` and `stream`, as for `load`.
        batch_size: The most images that they pass together.

    Attributes:
        config: The content of the model's `config.json`, such as its `scale` and its `provenance`.
        columns: The names of the columns of `predict`.
        groups: The groups of viewers that the model can predict for. It is empty if the model knows none.
        device: Where the model is.

    Example:
        >>> import dissensus
        >>> model = dissensus.load("runs/demo/train/model")
        >>> isinstance(model, dissensus.Predictor)
        True
        >>> folder = "runs/demo/study/images"
        >>> table = model.predict([f"{folder}/cat.png", f"{folder}/cat_blur3.png"])
        >>> sharp, blurred = table["mos"]
        >>> sharp > 3.5, blurred < 2.5
        (True, True)
    """

    def __init__(
        self, network: Network, config: dict[str, Any], precision: str = "auto", batch_size: int = BATCH_SIZE
    ) -> None:
        super().__init__()
        self.network = network
        self.config = config
        self._precision = precision
        self._batch_size = batch_size
        self._extractors: dict[Compute, Extractor] = {}
        self._has_logged_shrinking = False
        self.eval()

    def __getstate__(self) -> dict[str, Any]:
        """The extractors hold ONNX Runtime's sessions, which cannot be copied. They are built again when needed."""
        return super().__getstate__() | {"_extractors": {}}

    def train(self, mode: bool = True) -> "Predictor":
        """Stay in evaluation mode, even as the loss inside a module that trains.

        Args:
            mode: It is ignored.

        Returns:
            The model itself.
        """
        return super().train(False)

    @property
    def device(self) -> torch.device:
        """Where the model is."""
        return self.network.encoder.mean.device

    @property
    def groups(self) -> list[str]:
        """The groups of viewers that the model can predict for."""
        return list(self.network.spec.groups)

    @property
    def columns(self) -> list[str]:
        """The names of the columns of `predict`."""
        with in_fp32(self.device):
            outputs = {name: np.zeros(values.shape) for name, values in self.network.blank_outputs().items()}
        return ["image", *as_columns(outputs), "error"]

    def forward(self, images: Any, group: str | None = None) -> Outputs:
        """Predict in fp32, with gradients with respect to the images.

        Args:
            images: One image or a batch: a path, a PIL image, an array (H, W, 3), a tensor (N, 3, H, W) in [0, 1],
                or a list of these.
            group: Predict for this group of viewers.

        Returns:
            A dict of tensors with one row an image. They are named as the columns of `predict`, with `probs`, shaped
            (N, levels), in place of `p1..`. A model with groups adds `group_probs`, `group_mos`, `group_sd`,
            `group_mos_low` and `group_mos_high`, whose second axis has the order of `groups`.
        """
        group_index = self._group_index(group)
        if not isinstance(images, list | tuple):
            images = [images]
        with in_fp32(self.device):
            features = torch.cat([self._features(image) for image in images])
            return self._outputs(features, group_index)

    def predict(self, images: Any, group: str | None = None, *, mos: MosTable | None = None) -> pd.DataFrame:
        """Predict many images.

        Args:
            images: Files, folders, .txt lists of files, PIL images, arrays and tensors.
            group: Predict for this group of viewers. `vos`, `vos_excess`, `p_hvos` and `hvos` stay those of all.
            mos: The images' known MOS, on the model's scale: a file or DataFrame with the columns `image` and `mos`,
                or a dict. An image that is no file is named by its position, from 0.

        Returns:
            A table with one row an image, named in `image`. On the study's scale are `mos`, its 95% interval from
            `mos_low` to `mos_high`, and `sd`. The disagreement is in `vos`, `vos_excess`, `p_hvos` and `hvos`.
            The distribution of votes is in `psi`, `rho`, `p1..`, `poor_or_worse` and `good_or_better`.
            `unfamiliar` is 1 for an image that is unlike the training images. A classifier gives only `p_hvos` and
            `hvos`. An image that cannot be read, or that `mos` lacks, has the reason in `error`, and causes a warning.

        Raises:
            InputError: If no image has a result, if the group is unknown, or if `mos` cannot be used.
        """
        rows = self.stream(images, group, mos=mos)
        table = pd.DataFrame(rows, columns=self.columns)
        errors = [error for error in table["error"] if error != ""]
        if not errors:
            return table
        if len(errors) == len(table):
            raise InputError(errors[0])
        warnings.warn(f"{len(errors):,} images have an error in place of a result. {errors[0]}", stacklevel=2)
        return table

    def stream(
        self, images: Any, group: str | None = None, *, mos: MosTable | KnownMosTable | None = None
    ) -> Iterator[Row]:
        """Give the rows of `predict` one by one, with only a few images in memory.

        Args:
            images: As for `predict`. Without `mos`, it may be an endless iterator.
            group: As for `predict`.
            mos: As for `predict`.

        Returns:
            An iterator of dicts, in the order of the images. One that failed has only `image` and `error`.
        """
        group_index = self._group_index(group)
        named = images if isinstance(images, Listed) else each_image(images)
        if mos is None:
            return self._rows(named, group_index, None)

        if not self.network.readout.takes_known_mos:
            raise InputError("A classifier, or a model of format 1, cannot use a known MOS. Train the default model.")
        if group is not None:
            raise InputError("A known MOS is that of all viewers. Leave out either the group or the MOS.")
        if isinstance(mos, KnownMosTable):  # matched already, against all images of a job
            return self._rows(named, None, mos)
        listed = list(named)
        return self._rows(listed, None, KnownMosTable(mos, [name for name, _ in listed], self.network.spec.scale))

    def _rows(self, images: Iterable[tuple[str, Any]], group: int | None, known: KnownMosTable | None) -> Iterator[Row]:
        names: dict[int, str] = {}  # by position, of the images that are under way

        def sources() -> Iterator[Any]:
            for position, (name, image) in enumerate(images):
                names[position] = name
                yield image

        def cells_of_batch(features: Tensor, positions: list[int]) -> list[Row]:
            mos = None if known is None else [known.of_image.get(names[at], math.nan) for at in positions]
            return self._cells(features, group, mos)

        within_interval = []
        extractor = self._extractor()
        for position, cells in enumerate(extractor.stream(sources(), cells_of_batch)):
            name = names.pop(position)
            if extractor.has_shrunk:
                self._log_shrinking_once()
            if known is not None and name not in known.of_image:
                cells = InputError(f"The table gives no MOS for {name}.")
            if isinstance(cells, InputError):
                yield {"image": name, "error": str(cells)}
                continue
            if known is not None:
                within_interval.append(cells.pop(_WITHIN))
            yield {"image": name, **cells, "error": ""}
        for warning in scale_warnings(within_interval):
            log.warning(warning)

    @torch.no_grad()
    def _cells(self, features: Tensor, group: int | None, known_mos: list[float] | None) -> list[Row]:
        """Each image's results. The whole batch passes the readout at once, and leaves the device in one copy."""
        checks = {}
        with in_fp32(self.device):
            outputs = self._outputs(features, group)
            if known_mos is not None:
                mos = features.new_tensor(known_mos)
                checks[_WITHIN] = (outputs["mos_low"] <= mos) & (mos <= outputs["mos_high"])
                outputs = in_order(self.network.readout.given_mos(outputs, mos.nan_to_num(self.network.spec.scale.low)))
        arrays = as_arrays(outputs | checks)
        columns = as_columns(arrays) | {name: arrays[name] for name in checks}
        return [dict(zip(columns, map(_shortest, row), strict=True)) for row in zip(*columns.values(), strict=True)]

    def _log_shrinking_once(self) -> None:
        size = self.network.spec.resize.size
        if not self._has_logged_shrinking:
            log.info(f"Resize:   images over {size:,} pixels a side are shrunk to that, and are scored as seen so")
        self._has_logged_shrinking = True

    def _extractor(self) -> Extractor:
        """The extractor for the device that the model is on now."""
        compute = Compute.for_prediction(self.device, self._precision, self.config)
        if compute not in self._extractors:
            resize = self.network.spec.resize
            self._extractors[compute] = Extractor(self.network.encoder, resize, compute, self._batch_size)
        return self._extractors[compute]

    def _features(self, image: Any) -> Tensor:
        resized = self.network.spec.resize.load(image)
        return self.network.encoder(resized.to(self.device))

    def _group_index(self, group: str | None) -> int | None:
        if group is None:
            return None
        if not self.groups:
            raise InputError(
                f"This model knows no groups, so it cannot predict for '{group}'. Train with data.group=COL."
            )
        return find_group(group, self.groups)

    def _outputs(self, features: Tensor, group: int | None) -> Outputs:
        """The public outputs. With a group, its distribution, SD and interval replace those of all viewers."""
        outputs = self.network.readout(features)
        return in_order(outputs if group is None else self.network.readout.for_group(outputs, group))


def _shortest(value: np.generic) -> Any:
    """A NumPy number as Python's, and a float32 without the false digits that widening it would add."""
    if isinstance(value, np.floating):
        return float(str(value))
    return value.item()
