"""A saved model, ready to use."""

import threading
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import torch
from torch import Tensor, nn

from dissensus.data.prefetch import prefetched
from dissensus.data.preprocessing import as_batch
from dissensus.errors import InputError
from dissensus.files import StrPath
from dissensus.inference.sources import each_image
from dissensus.models.columns import as_columns
from dissensus.models.fast import FastEncoder, has_bf16, is_flat, pick_device
from dissensus.models.network import Network
from dissensus.models.outputs import Outputs, describe_distribution, in_order
from dissensus.models.saved import load_model
from dissensus.ratings.groups import find_group

PRECISIONS = ("auto", "fp32", "bf16")
_BUILDING = threading.Lock()


def load(path: StrPath, device: str = "auto", precision: str = "auto") -> "Predictor":
    """Load a model that `train` saved. This needs no network, and runs no code from the model's files.

    `device` "auto" takes a GPU if there is one. `precision` is that of `predict`: "auto" takes bf16 where the
    hardware has it and this model was found to keep its MOS in it, except on mostly flat images.
    """
    if precision not in PRECISIONS:
        raise InputError(f"Unknown precision '{precision}'. Choose from {', '.join(PRECISIONS)}.")
    chosen = pick_device(device)
    return Predictor(*load_model(Path(path)), precision).to(chosen)


class Predictor(nn.Module):
    """`predict` gives a table. Calling the module gives tensors, in fp32 and with gradients."""

    def __init__(self, network: Network, config: dict[str, Any], precision: str = "auto") -> None:
        super().__init__()
        self.network, self.config, self._precision = network, config, precision
        self._fast: dict[tuple[torch.device, bool], FastEncoder] = {}
        self.eval()

    def train(self, mode: bool = True) -> "Predictor":
        """It stays in evaluation mode, even as the loss inside a module that trains."""
        return super().train(False)

    @property
    def device(self) -> torch.device:
        return self.network.encoder.mean.device

    @property
    def groups(self) -> list[str]:
        return list(self.network.spec.groups)

    @property
    def columns(self) -> list[str]:
        """Those of `predict`."""
        return ["image", *as_columns(_arrays(self.network.blank_outputs())), "error"]

    def forward(self, images: Any, group: str | None = None) -> Outputs:
        """For one image or a batch: a path, a PIL image, an array, a tensor (N, 3, H, W) in [0, 1], or a list."""
        index = self._index(group)
        with torch.autocast(self.device.type, enabled=False):
            batches = map(self._prepared, images if isinstance(images, list | tuple) else [images])
            features = torch.cat([self.network.encoder(batch.to(self.device)) for batch in batches])
            return self._outputs(features, index)

    def predict(self, images: Any, group: str | None = None) -> pd.DataFrame:
        """One row an image, for files, folders, .txt lists of files, PIL images, arrays and tensors.

        An image that cannot be read gets its `error` and a warning. If none can, that is an `InputError`.
        """
        table = pd.DataFrame(self.stream(images, group), columns=self.columns)
        errors = table["error"][table["error"] != ""]
        if len(errors) == len(table) > 0:
            raise InputError(errors.iloc[0])
        if len(errors):
            warnings.warn(f"{len(errors):,} images have an error in place of a result. {errors.iloc[0]}", stacklevel=2)
        return table

    def stream(self, images: Any, group: str | None = None) -> Iterator[dict[str, Any]]:
        """The rows of `predict` one by one, with only a few images in memory."""
        index = self._index(group)

        def row(named: tuple[str, Any]) -> dict[str, Any]:
            name, image = named
            try:
                with torch.no_grad():  # each image passes alone, so its result depends on no other
                    columns = as_columns(_arrays(self._outputs(self._features(self._prepared(image)), index)))
            except InputError as error:
                return {"image": name, "error": str(error)}
            return {"image": name, **{key: _shortest(values[0]) for key, values in columns.items()}, "error": ""}

        return prefetched(row, each_image(images))

    def _prepared(self, image: Any) -> Tensor:
        return self.network.spec.resize(as_batch(image))

    def _index(self, group: str | None) -> int | None:
        if group is not None and not self.groups:
            raise InputError(
                f"This model knows no groups, so it cannot predict for '{group}'. Train with data.group=COL."
            )
        return None if group is None else find_group(group, self.groups)

    def _outputs(self, features: Tensor, group: int | None) -> Outputs:
        outputs = self.network.readout(features)
        if group is not None:
            outputs |= describe_distribution(outputs["group_probs"][:, group], self.network.spec.scale)
        return in_order(outputs)

    def _features(self, image: Tensor) -> Tensor:
        safe = self.config.get("bf16_safe", False) and has_bf16(self.device) and not is_flat(image)
        key = self.device, self._precision == "bf16" or (self._precision == "auto" and safe)
        with _BUILDING:
            if key not in self._fast:
                self._fast[key] = FastEncoder(self.network.encoder, *key)
        return self._fast[key](image)


def _arrays(outputs: Outputs) -> dict[str, np.ndarray]:
    return {name: values.detach().cpu().numpy() for name, values in outputs.items()}


def _shortest(value: np.generic) -> Any:
    """A float32 without the false digits that widening it would add."""
    return float(str(value)) if isinstance(value, np.floating) else value.item()
