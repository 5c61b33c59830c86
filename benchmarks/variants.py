"""What each part of the default features is worth, judged within training and validation images only."""

from pathlib import Path

import numpy as np
import torch

from dissensus.evaluation.intervals import resample
from dissensus.models.probe import Probe, kernel_ridge
from dissensus.training.cache import FeatureCache
from dissensus.training.hardware import Hardware
from dissensus.training.probe_fit import probe_targets
from dissensus.workflows.config import settings_from
from dissensus.workflows.evaluate import plan
from dissensus.workflows.setup import choose_blueprint, load_study

from timing import arguments

live = arguments(__doc__).data / "live-challenge"
settings = settings_from(
    {"data.ratings": live / "scores.csv", "data.images": live / "images", "out": "unused", "cv.folds": 5}
)
study = load_study(settings)
split = plan(study, settings)[0].split
rows = split.fitting
blueprint = choose_blueprint(study, [split], settings)
hardware = Hardware(settings.trainer)
cache = FeatureCache(Path(settings.cache).expanduser(), study, blueprint.spec, blueprint.weights, hardware.compute)
cache.fill(hardware.processes, settings.data.batch_size)
features, targets, content = cache.load(rows), study.targets.take(rows), study.content[rows]
taps = blueprint.spec.backbone.taps
blocks = [block.chunk(3, dim=1) for block in features[:, :-1].split([3 * width for width in taps.values()], dim=1)]
means, sds, centres = map(list, zip(*blocks, strict=True))
wholes = [torch.cat(pair, dim=1) for pair in zip(means, sds, strict=True)]
stages = [name.partition(".")[0] for name in taps]
ends = [at for at, stage in enumerate(stages) if stage not in stages[at + 1 :]]


def kernel(parts):
    x = Probe([part.shape[1] for part in parts], 1).fit_scaling(torch.cat([*parts, features[:, -1:]], dim=1))
    return (x @ x.T).double()


def held_out(similarity):
    scores = kernel_ridge(similarity, probe_targets(targets).double(), content)[1].numpy()
    terms = np.column_stack([np.vander(np.tanh(scores[:, 0] / 2), 4), scores[:, 1:]])
    vos = terms @ np.linalg.lstsq(terms, targets.vos)[0]
    return [{"mos": scores[:, 0], "vos": vos, "p_hvos": vos, "hvos": 0 * vos}]


default = kernel(wholes + centres)
distances = default.diag()[:, None] + default.diag() - 2 * default
kernels = {
    "default": default,
    "without the centre": kernel(wholes),
    "without the SD": kernel(means + centres),
    "each stage's last block only": kernel([parts[at] for parts in (wholes, centres) for at in ends]),
    "the last block's mean only": kernel(means[-1:]),
    "a Gaussian kernel": torch.exp(-0.3 * distances / distances.mean()) / 0.3,
}
results = resample({name: held_out(found) for name, found in kernels.items()}, targets, content, 500, 0)
base, names = results.pop("default"), ("mos_srcc", "vos_srcc", "hvos_auc")
print("default", *(f"{name} {base.metrics[name]:.3f}" for name in names), sep=" | ")
for variant, result in results.items():
    print(
        variant,
        *("{difference:+.3f} [{low:+.3f}, {high:+.3f}]".format(**result.minus(base)[name]) for name in names),
        sep=" | ",
    )
