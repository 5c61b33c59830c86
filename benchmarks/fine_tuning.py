"""The search behind `experiment=finetune`. No test image of the first fold is used.

A variant is trained on that fold's training images, and judged on its validation images: alone, and in a blend that
gives it a fixed weight. The blend's squared error is a share of the frozen fit's, so under 1 is a gain.
"""

import logging
import math
import tempfile
import time
import warnings
from contextlib import ExitStack
from pathlib import Path
from unittest.mock import patch

import lightning
import torch
from scipy.stats import spearmanr

from dissensus import DisagreementModule
from dissensus.training.runs import recipes
from dissensus.training.tuning import rates
from dissensus.workflows.config import settings_from
from dissensus.workflows.evaluate import plan_folds
from dissensus.workflows.setup import choose_blueprint, load_study, started_run

from published import five_folds
from timing import arguments

WEIGHT = 0.3  # of the tuned network in the blend


def on_scores_alone(module, member, batch):
    return member.step(batch, module.options.tuning["crop"], module.options.tuning["rank_weight"])[1]


class AveragedWeights(lightning.Callback):
    """The network ends as its mean over the second half of the steps."""

    def on_train_start(self, trainer, module):
        self.weights = [weight for weight in module.parameters() if weight.requires_grad]
        self.means = [weight.detach().clone() for weight in self.weights]

    @torch.no_grad()
    def on_train_batch_end(self, trainer, *_):
        averaged = max(trainer.global_step - trainer.estimated_stepping_batches // 2, 1)
        for mean, weight in zip(self.means, self.weights, strict=True):
            mean.lerp_(weight, 1 / averaged)
            if trainer.global_step == trainer.estimated_stepping_batches:
                weight.copy_(mean)


def along_a_cosine(steps, step):
    return min((step + 1) / (0.1 * steps), (1 + math.cos(math.pi * step / steps)) / 2)


PATCHES = {
    "loss=scores": (DisagreementModule, "_member_losses", on_scores_alone),
    "rates=cosine": (rates, "_share_of_rate", along_a_cosine),
}
SHORT = "data.batch_size=16 trainer.max_epochs=4"
START = f"{SHORT} tuning.rank_weight=0 rates=cosine"
VARIANTS = [
    START,
    f"{START} loss=scores",
    f"{START} tuning.rank_weight=2",
    f"{START} tuning.anneal=false +callbacks.mean._target_=__main__.AveragedWeights",
    f"{START} tuning.crop=0.5",
    f"{START} model.lr=1.5e-5",
    f"{START} tuning.lora_rank=8 model.lr=5e-4",
    SHORT,
    "",
]


class EpochTimes(lightning.Callback):
    seconds = []  # noqa: RUF012

    def on_train_epoch_start(self, *_):
        self.start = time.perf_counter()

    def on_train_batch_end(self, trainer, *_):
        if trainer.is_last_batch:
            self.seconds.append(time.perf_counter() - self.start)


def judged(base, variant, folder):
    changes = dict(word.split("=") for word in variant.split() if word not in PATCHES)
    fixed = {"experiment": "finetune", "+trainer.limit_val_batches": 0, "out": folder}
    settings = settings_from(base | fixed | {"+callbacks.times._target_": "__main__.EpochTimes"} | changes)
    study = load_study(settings)
    split = plan_folds(study, settings)[0].split
    blueprint = choose_blueprint(study, [split], settings)
    with started_run(study, [split], blueprint, settings, folder / "work") as run, ExitStack() as patches:
        patches.enter_context(patch.object(DisagreementModule, "_stack_member"))
        for word in PATCHES.keys() & variant.split():
            patches.enter_context(patch.object(*PATCHES[word]))
        recipes.prepare(run)
        member = recipes.fit(run, split, settings.seed, "search").module.member

    rows = split.validation
    scores = member.scores(rows)
    cells = []
    for column in (0, 1):  # the MOS and VOS
        tuned, frozen, target = scores[:, column], member.frozen.scores[rows, column], member.targets[rows, column]
        blend = torch.lerp(frozen, tuned, WEIGHT)
        cells += [f"{spearmanr(tuned, target)[0]:.3f}", f"{(blend - target).var() / (frozen - target).var():.3f}"]
    return [*cells, f"{EpochTimes.seconds[-1]:.0f}"]


given = arguments(__doc__, study="live (default) or oasis", variants="settings to try, separated by semicolons")
warnings.simplefilter("ignore")
logging.disable(logging.WARNING)
print("Variant | MOS SRCC alone | MOS, the blend's error | VOS SRCC alone | VOS, the blend's error | Last epoch, s")
for variant in given.variants.split(";") if given.variants else VARIANTS:
    with tempfile.TemporaryDirectory() as scratch:
        cells = judged(five_folds(given.data, given.study or "live"), variant, Path(scratch))
    print(variant or "The recipe", *cells, sep=" | ", flush=True)
