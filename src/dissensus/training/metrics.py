"""What the module logs about validation and test images."""

import math
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torchmetrics import Metric
from torchmetrics.functional import spearman_corrcoef
from torchmetrics.functional.classification import binary_auroc
from torchmetrics.utilities import dim_zero_cat

from dissensus.data.datasets import Tensors
from dissensus.fitting.calibration import scaled_errors
from dissensus.fitting.readout import Validated
from dissensus.models.outputs import Outputs

_OUTPUTS = ("mos", "vos", "logit", "novelty")
_TARGETS = ("mos", "vos", "hvos")
_FIRST_ERROR_COLUMN = 1 + len(_OUTPUTS) + len(_TARGETS)  # an image's row: loss, outputs, targets, errors in MOS


class ImageMetrics(Metric):
    """The mean loss, and the rankings that the outputs allow. One that the images cannot define is NaN.

    Under DDP a sampler repeats images to fill the last batch. Each counts once.
    """

    full_state_update = False
    rows: list[Tensor]
    values: list[Tensor]

    def __init__(self, ranks_scores: bool, **arguments: Any) -> None:
        """`ranks_scores` is false for a classifier, which gives no MOS and no VOS."""
        super().__init__(**arguments)
        self.ranks_scores = ranks_scores
        self.add_state("rows", [], dist_reduce_fx="cat")
        self.add_state("values", [], dist_reduce_fx="cat")

    def update(self, rows: Tensor, losses: Tensor, outputs: Outputs, targets: Tensors) -> None:
        """Keep what the metrics need of a batch. `rows` are the images' positions in the study."""
        missing = torch.full_like(losses, math.nan)
        columns = [losses]
        columns += [outputs.get(name, missing) for name in _OUTPUTS]
        columns += [targets[name] for name in _TARGETS]
        if "uncertainty" in outputs:
            columns.append(scaled_errors(outputs, targets))
        self.rows.append(rows)
        self.values.append(torch.column_stack(columns).detach())

    def compute(self) -> tuple[Tensor, Tensor]:
        """The rows and the values of all processes, on the CPU."""
        return dim_zero_cat(self.rows).cpu(), dim_zero_cat(self.values).cpu()

    def take_results(self) -> tuple[dict[str, float], Validated]:
        """The metrics, and what calibration needs. The next batch starts anew."""
        all_rows, all_values = self.compute()
        self.reset()
        rows, first_positions = np.unique(all_rows.numpy(), return_index=True)
        values = all_values[first_positions]
        loss, mos, vos, logit, novelty, true_mos, true_vos, hvos = values[:, :_FIRST_ERROR_COLUMN].unbind(dim=1)

        metrics = {"loss": float(loss.mean())}
        if self.ranks_scores:
            metrics["mos_srcc"] = _srcc(mos, true_mos)
            metrics["vos_srcc"] = _srcc(vos, true_vos)
        metrics["hvos_auc"] = _auc(logit, hvos)
        return metrics, Validated(rows, logit, hvos, novelty, values[:, _FIRST_ERROR_COLUMN:])


def _srcc(predicted: Tensor, target: Tensor) -> float:
    known = ~target.isnan()
    predicted = predicted[known]
    target = target[known]
    if not (_varies(predicted) and _varies(target)):
        return math.nan
    return float(spearman_corrcoef(predicted, target))


def _auc(logit: Tensor, hvos: Tensor) -> float:
    known = ~hvos.isnan()
    if not (_varies(hvos[known]) and logit.isfinite().all()):
        return math.nan
    return float(binary_auroc(logit[known].double(), hvos[known].long()))


def _varies(values: Tensor) -> bool:
    return bool(values.isfinite().all()) and len(values.unique()) > 1
