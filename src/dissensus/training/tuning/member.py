"""Train the tuned network beside a frozen fit, and fit the readout again to the stack of both."""

from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

from dissensus.arrays import IntArray
from dissensus.data.datasets import Batch
from dissensus.data.splits import Split
from dissensus.errors import DivergedError
from dissensus.fitting.losses import rank_loss
from dissensus.fitting.probe import probe_targets
from dissensus.fitting.readout import Fit
from dissensus.images.prefetch import prefetched
from dissensus.models.encoder.encoder import Encoder
from dissensus.models.encoder.tuned import TunedNetwork
from dissensus.models.outputs import Outputs
from dissensus.models.runtime.compute import in_fp32
from dissensus.training.image_passes import ImagePasses, by_shape
from dissensus.training.readout_fits import ReadoutFits
from dissensus.training.runs.processes import Processes
from dissensus.training.tuning.crops import cropped
from dissensus.training.tuning.map_cache import MapCache

_SCALING_IMAGES = 64
_SCORED_AT_ONCE = 8  # images
_SCORE_WEIGHTS = (1.0, 0.3, 0.3, 0.3)  # in the loss, in the order of `SCORES`. Those of disagreement are noisier


class TunedMember:
    """The tuned network of an encoder, while it learns from one split of a study.

    Args:
        encoder: It holds the network, and the frozen view that feeds it.
        passes: How batches pass a network that learns.
        fits: They hold the study.
        split: The network learns from the training images, and is weighed on the validation images.
        frozen: The fit without the network, with its left-out scores of both sets.
        cache: For the maps at the fork, if they are to be kept.
    """

    def __init__(
        self,
        encoder: Encoder,
        passes: ImagePasses,
        fits: ReadoutFits,
        split: Split,
        frozen: Fit,
        cache: MapCache | None,
    ) -> None:
        self.encoder = encoder
        self.network: TunedNetwork = encoder.tuned
        self.passes = passes
        self.resize = fits.fitter.spec.resize
        self.study = study = fits.study
        self.split = split
        self.frozen = frozen
        self.cache = cache
        self.targets = torch.zeros(len(study.images), self.network.spec.scores)
        self.targets[split.fitting] = probe_targets(study.targets.take(split.fitting))
        self.frozen_readout = fits.readout_from(frozen).requires_grad_(False)
        self._weighed: tuple[Tensor, Fit] | None = None  # the network's last layer at the latest weighing, and its fit

    @property
    def device(self) -> torch.device:
        """Where the network is now."""
        return self.network.centre.device

    @torch.no_grad()
    def _at_fork(self, images: list[Tensor]) -> list[Tensor]:
        return by_shape(self.encoder.tuned_input, [image.to(self.device) for image in images])

    def _inputs(self, rows: list[int], mirrored: list[bool]) -> list[Tensor]:
        """The network's inputs in fp32: from the cache, or else from the image files."""

        def image(position: int) -> Tensor:
            pixels = self.resize.load(self.study.images[rows[position]])[0]
            return pixels.flip(-1) if mirrored[position] else pixels

        def compute(positions: list[int]) -> list[Tensor]:
            with in_fp32(self.device):
                return [self._at_fork([pixels])[0] for pixels in prefetched(image, positions)]

        if self.cache is None:
            return compute(list(range(len(rows))))
        names = [self.study.digests[row] + "-mirrored" * flip for row, flip in zip(rows, mirrored, strict=True)]
        return [maps.to(self.device) for maps in self.cache.load(names, compute)]

    @torch.no_grad()
    def _unchanged(self, network: Callable[[Tensor], Tensor], rows: IntArray) -> Tensor:
        """The network's results for these rows as in prediction: whole, not mirrored, and in fp32."""
        modes = {module: module.training for module in self.network.modules()}
        self.network.eval()
        results = []
        for start in range(0, len(rows), _SCORED_AT_ONCE):
            chunk = rows[start : start + _SCORED_AT_ONCE].tolist()
            inputs = self._inputs(chunk, [False] * len(chunk))
            with in_fp32(self.device):
                results.append(torch.stack(by_shape(network, inputs)).cpu())
        for module, mode in modes.items():
            module.training = mode
        return torch.cat(results) if results else torch.empty(0)

    def scores(self, rows: IntArray) -> Tensor:
        """The network's scores of these rows, on the CPU."""
        return self._unchanged(self.network, rows)

    def start(self, processes: Processes) -> None:
        """Scale the network's pooled features to those of some training images."""
        rows = np.random.default_rng(0).permutation(self.split.train)[:_SCALING_IMAGES]
        pooled = processes.on_first(lambda: self._unchanged(self.network.pooled, rows))
        self.network.fit_scaling(pooled.to(self.device))

    def step(self, batch: Batch, crop: float, rank_weight: float) -> tuple[Outputs, Tensor]:
        """What the frozen fit's link makes of the network's scores of a batch, and each image's loss on the scores."""
        rows = batch["rows"].cpu()
        if "images" in batch:
            inputs = self._at_fork(batch["images"])
        else:
            inputs = self._inputs(rows.tolist(), batch["mirrored"].tolist())
        scores = self.passes(self.network, [cropped(each, crop, self.network) for each in inputs])

        with in_fp32(self.device):
            targets = self.targets[rows].to(self.device)
            errors = (scores - targets).square() @ scores.new_tensor(_SCORE_WEIGHTS)
            errors = errors + rank_weight * rank_loss(scores[:, 0], targets[:, 0])
            further = self.frozen.scores[rows, scores.shape[1] :].to(self.device)
            return self.frozen_readout.to(self.device).from_scores(torch.cat([scores, further], dim=1)), errors

    def stacked(self, fits: ReadoutFits) -> Fit:
        """The readout for the network as it is now, with the stack's left-out scores by row of the study."""
        last_layer = self.network.linear.weight.detach().cpu().clone()  # it changes with every step
        if not last_layer.any():
            return self.frozen
        if self._weighed is None or not torch.equal(self._weighed[0], last_layer):
            rows = self.split.validation
            processes = fits.processes
            shares = processes.on_each(lambda: self.scores(processes.share(rows)))
            tuned = torch.cat(shares)[processes.order_of_shares(len(rows))]
            if not tuned.isfinite().all():
                raise DivergedError("The tuned network's scores stopped being finite. Lower model.lr.")
            self._weighed = last_layer, fits.stacked(self.frozen, tuned, self.split.train, rows, self.targets)
        return self._weighed[1]
