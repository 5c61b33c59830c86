"""The readout of VOSNet (Lou et al. 2024, section 4.1)."""

from torch import Tensor, nn

from dissensus.models.outputs import Outputs
from dissensus.models.readout.base import Readout
from dissensus.models.readout.decision import Decision
from dissensus.models.spec import ModelSpec


class Classifier(Readout):
    """One linear layer that tells HVOS images from the rest."""

    def __init__(self, spec: ModelSpec) -> None:
        super().__init__()
        self.linear = nn.Linear(spec.backbone.width, 2)
        self.decision = Decision()

    def forward(self, features: Tensor) -> Outputs:
        """`p_hvos`, `hvos` and the `logit`, from features (N, features)."""
        logits = self.linear(features)
        log_odds = logits[:, 1] - logits[:, 0]  # its binary cross-entropy is that of the two classes
        return self.decision(log_odds)
