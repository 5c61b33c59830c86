"""What each part of the default is worth, beside its alternatives. No test image of the first fold is used.

Its training and validation images are cross-validated in ten inner folds. The link is a least-squares stand-in.
The base is the probe of `backbone=two_views`, without the part that spans both views, and with a linear link.
Each variant changes one thing.
"""

from dataclasses import dataclass, field
from unittest.mock import patch

import numpy as np
import torch
from scipy.stats import rankdata
from sklearn.kernel_ridge import KernelRidge
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.model_selection import GroupKFold
from sklearn.preprocessing import StandardScaler

from dissensus.evaluation.intervals import resample
from dissensus.fitting import probe as probe_fit
from dissensus.models.readout.link import SCORES, link_terms
from dissensus.models.readout.probe import Probe, probe_parts
from dissensus.stats.vos.expected import mos_curve

from published import five_folds, training_set
from timing import arguments

METRICS = ("mos_srcc", "vos_srcc", "hvos_auc", "vos_excess_srcc")


def linear_link(terms, target, new_terms):
    return Ridge(3.0).fit(terms, target).predict(new_terms)


def non_linear_link(terms, target, new_terms):
    """The linear link, plus a Gaussian kernel on what it leaves."""
    left = target - linear_link(terms, target, terms)
    curved = KernelRidge(10.0, kernel="rbf", gamma=0.5 / terms.shape[1]).fit(terms, left)
    return linear_link(terms, target, new_terms) + curved.predict(new_terms)


def ranking_link(terms, target, new_terms):
    """RankNet's logistic loss on pairs, and then a line back to the target's units."""
    first, second = np.random.default_rng(0).integers(len(terms), size=(2, 20 * len(terms)))
    pairs = LogisticRegression(C=0.01, fit_intercept=False).fit(
        terms[first] - terms[second], target[first] > target[second]
    )
    return linear_link(terms @ pairs.coef_.T, target, new_terms @ pairs.coef_.T)


def as_ranks(wanted):
    """Least squares on ranks is a squared loss on all pairs' differences in rank."""
    ranks = torch.tensor(rankdata(wanted, axis=0), dtype=torch.float32)
    return (ranks - ranks.mean(dim=0)) / ranks.std(dim=0)


@dataclass
class Variant:
    parts: object = lambda parts: parts
    wanted: object = lambda wanted: wanted
    link: object = linear_link
    averaged: bool = False  # five probes, each without a fifth of the contents
    landmarks: int | None = None
    memory: dict = field(default_factory=dict)  # shared by variants that differ only in their link

    def scores(self, spec, features, targets, content, new_features):
        """The cross-validated ones of `features`, and those of `new_features`."""
        wanted = self.wanted(probe_fit.probe_targets(targets))
        usual_parts = probe_parts(spec.blocks, [view.class_tokens > 0 for view in spec.all_views])[:-1]

        def fitted(rows):
            probe = Probe(spec.blocks, self.parts(usual_parts), len(SCORES))
            mean = wanted[rows].mean(dim=0)
            with (
                patch.object(probe_fit, "MAX_EXACT", 0 if self.landmarks else len(rows)),
                patch.object(probe_fit, "LANDMARKS", self.landmarks),
            ):
                left_out = probe_fit.fit_probe(probe, lambda at: features[rows[at]], wanted[rows] - mean, content[rows])
            return left_out[:, :-1] + mean, probe(new_features).detach()[:, :-1] + mean

        left_out, new = fitted(np.arange(len(features)))
        if self.averaged:
            folds = GroupKFold(5).split(content, groups=content)
            new = torch.stack([fitted(rows)[1] for rows, _ in folds]).mean(dim=0)
        return left_out, new

    def predict(self, spec, features, targets, content):
        found = {name: np.empty(len(content)) for name in ("mos", "vos", "vos_excess", "observed_excess")}
        for number, (train, test) in enumerate(GroupKFold(10).split(content, groups=content)):
            seen = targets.take(train)
            if number not in self.memory:
                self.memory[number] = self.scores(spec, features[train], seen, content[train], features[test])
            terms, new_terms = (link_terms(scores).numpy() for scores in self.memory[number])
            scaler = StandardScaler().fit(terms)
            excess = targets.vos - mos_curve(seen.mos, seen.vos)(targets.mos)
            for name, values in (("mos", targets.mos), ("vos", targets.vos), ("vos_excess", excess)):
                found[name][test] = self.link(scaler.transform(terms), values[train], scaler.transform(new_terms))
            found["observed_excess"][test] = excess[test]
        return found | {"p_hvos": found["vos"], "hvos": 0 * found["vos"]}


def variants():
    base = Variant()
    return {
        "The base": base,
        "ResNet-50 alone": Variant(parts=lambda parts: parts[:3]),
        "DINOv2 alone": Variant(parts=lambda parts: parts[3:]),
        "One penalty for both views": Variant(parts=lambda parts: [parts[0] + parts[3]]),
        "One penalty for each view": Variant(parts=lambda parts: [parts[0], parts[3]]),
        "The probe fitted to ranks": Variant(wanted=as_ranks),
        "A pairwise logistic loss in the link": Variant(link=ranking_link, memory=base.memory),
        "A Gaussian kernel in the link": Variant(link=non_linear_link, memory=base.memory),
        "The mean of five folds' probes": Variant(averaged=True),
        "The streamed solver, with 250 landmarks": Variant(landmarks=250),
    }


data = arguments(__doc__).data
for study in ("live", "oasis"):
    spec, features, targets, content = training_set(five_folds(data, study) | {"backbone": "two_views"})
    predictions = {name: [variant.predict(spec, features, targets, content)] for name, variant in variants().items()}
    results = resample(predictions, targets, content, 300, 0)
    base = results.pop("The base")
    print(f"{study}, {len(content)} images", *(f"{base.metrics[name]:.3f}" for name in METRICS), sep=" | ")
    for variant, result in results.items():
        gains = result.minus(base)
        cells = ("{difference:+.3f} [{low:+.3f}, {high:+.3f}]".format(**gains[name]) for name in METRICS)
        print(variant, *cells, sep=" | ", flush=True)
