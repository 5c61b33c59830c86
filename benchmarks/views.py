"""Which views the default should have. No test image of the first fold is used.

The whole readout is fitted to that fold's training and validation images, and judged by their left-out scores.
"""

from dissensus.evaluation.baselines import with_observed_excess
from dissensus.evaluation.metrics import score
from dissensus.fitting.losses import LossWeights, loss_scale
from dissensus.fitting.readout import LinkFitter
from dissensus.models.network import build_readout
from dissensus.models.outputs import as_arrays

from published import five_folds, training_set
from timing import arguments

METRICS = ("mos_srcc", "vos_srcc", "hvos_auc", "vos_excess_srcc")
BESIDE_RESNET = "dinov2;siglip;dinov2,siglip;dinov2_base,siglip"

given = arguments(__doc__, studies="default: live,oasis,paintings", views=f"default: {BESIDE_RESNET}")
print("Study", "Views beside ResNet-50", *METRICS, sep=" | ")
for study in (given.studies or "live,oasis,paintings").split(","):
    for views in (given.views or BESIDE_RESNET).split(";"):
        settings = five_folds(given.data, study) | {"backbone.views": views.split(",")}
        spec, features, targets, content = training_set(settings)
        fitter = LinkFitter(spec, LossWeights(0.25, 0.25, *loss_scale(targets)))
        fit = fitter.fit(lambda rows, features=features: features[rows], targets, content)
        readout = build_readout(spec)
        readout.load_state_dict(fit.state)
        found = score(with_observed_excess(as_arrays(readout.from_scores(fit.scores)), targets, targets), targets)
        print(study, views, *(f"{found[name]:.3f}" for name in METRICS), sep=" | ", flush=True)
