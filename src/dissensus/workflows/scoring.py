"""A model's outputs for some test images -> what a fold holds of them."""

import numpy as np
import torch

from dissensus.data.study import Targets
from dissensus.evaluation.baselines import KNOWN_MOS, MODEL, baselines, with_observed_excess
from dissensus.evaluation.metrics import Predictions
from dissensus.evaluation.quality_only import HeldOut
from dissensus.models.network import CalibratedJoint, Classifier, Joint
from dissensus.models.outputs import as_arrays

_GIVEN = ("mos", "mos_low", "mos_high", "psi")  # with a known MOS these are no predictions


def beside_baselines(predicted: Predictions, seen: Targets, held_out: HeldOut, test: Targets) -> dict[str, Predictions]:
    return {MODEL: with_observed_excess(predicted, seen, test)} | baselines(seen, held_out, test, predicted)


@torch.no_grad()
def given_true_mos(
    readout: Classifier | Joint, predicted: Predictions, seen: Targets, test: Targets
) -> dict[str, Predictions]:
    """What `predict --mos` would give, if the model can."""
    if not isinstance(readout, CalibratedJoint):
        return {}
    outputs = {name: torch.from_numpy(values) for name, values in predicted.items()}
    known = as_arrays(readout.known_mos(outputs, torch.from_numpy(test.mos.astype(np.float32))))
    kept = {name: values for name, values in known.items() if name in predicted and name not in _GIVEN}
    return {KNOWN_MOS: with_observed_excess(kept, seen, test)}
