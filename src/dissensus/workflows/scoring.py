"""A model's outputs for some test images -> what a fold holds of them."""

import numpy as np
import torch

from dissensus.data.study import Targets
from dissensus.evaluation.baselines import KNOWN_MOS, MODEL, baselines, with_observed_excess
from dissensus.evaluation.metrics import Predictions
from dissensus.evaluation.quality_only import HeldOut
from dissensus.models.outputs import as_arrays
from dissensus.models.readout.base import Readout

_GIVEN = ("mos", "mos_low", "mos_high", "psi")  # with a known MOS these are no predictions


def beside_baselines(predicted: Predictions, seen: Targets, held_out: HeldOut, test: Targets) -> dict[str, Predictions]:
    """The model's predictions for the test images, and each baseline's. `seen` is the training set."""
    of_model = with_observed_excess(predicted, seen, test)
    return {MODEL: of_model} | baselines(seen, held_out, test, predicted)


@torch.no_grad()
def given_true_mos(readout: Readout, predicted: Predictions, seen: Targets, test: Targets) -> dict[str, Predictions]:
    """What `predict --mos` would give, if the model can."""
    if not readout.takes_known_mos:
        return {}
    outputs = {name: torch.from_numpy(values) for name, values in predicted.items()}
    true_mos = torch.from_numpy(test.mos.astype(np.float32))
    with_known_mos = as_arrays(readout.given_mos(outputs, true_mos))
    scored_names = predicted.keys() - _GIVEN
    kept = {name: values for name, values in with_known_mos.items() if name in scored_names}
    return {KNOWN_MOS: with_observed_excess(kept, seen, test)}
