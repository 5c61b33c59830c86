"""Whether an image is like those that the model was trained on."""

import torch
from torch import Tensor, nn

from dissensus.models.outputs import Outputs

_FAMILIAR_SHARE = 0.99
_MARGIN = 1.01  # so that rounding does not decide for the image that set the limit


class NoveltyLimit(nn.Module):
    """An image is unfamiliar if its novelty is over that of nearly all training and validation images.

    The novelty is the squared distance of its features from those of the mean training image.
    """

    training_limit: Tensor
    validation_limit: Tensor

    def __init__(self) -> None:
        super().__init__()
        self.register_buffer("training_limit", torch.tensor(0.0))
        self.register_buffer("validation_limit", torch.tensor(0.0))

    def forward(self, novelty: Tensor) -> Outputs:
        """The flag `unfamiliar`, as 0 or 1."""
        limit = torch.maximum(self.training_limit, self.validation_limit)
        is_familiar = novelty <= limit  # NaN is not
        return {"unfamiliar": 1 - is_familiar.to(novelty.dtype)}

    @torch.no_grad()
    def fit(self, novelty: Tensor, contents: int) -> None:
        """Set the limit from the novelty of the training images.

        They pull the mean towards themselves. With n contents, a new image lies (n + 1) / (n - 1) times as far.
        """
        self.training_limit.fill_(_limit(novelty) * (contents + 1) / max(contents - 1, 1))

    @torch.no_grad()
    def widen(self, novelty: Tensor) -> None:
        """Cover the validation images too, since fine-tuning moves all features away from the earlier mean."""
        self.validation_limit.fill_(_MARGIN * _limit(novelty))


def _limit(novelty: Tensor) -> float:
    """The novelty that nearly all of these images stay within."""
    rank = round(_FAMILIAR_SHARE * (len(novelty) - 1))
    return float(novelty.sort().values[rank])
