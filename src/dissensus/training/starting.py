"""What a module does before its first epoch: meet the data, and fit the probe."""

from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import torch
from torch import Tensor

from dissensus.data.splits import Split
from dissensus.data.study import Study
from dissensus.fitting.calibration import fit_disagreement, fit_vos_curve
from dissensus.fitting.link import Curve, fit_link, hold_unidentified, start_link
from dissensus.fitting.losses import loss_scale
from dissensus.fitting.probe import fit_probe, probe_targets
from dissensus.fitting.ridge import LoadRows
from dissensus.models.network import CalibratedReadout, DisagreementReadout
from dissensus.models.runtime.compute import Compute
from dissensus.training.checks import check_same_study, check_split, split_hash
from dissensus.training.data_module import StudyDataModule
from dissensus.training.feature_cache import training_extractor
from dissensus.training.feature_file import computed_features
from dissensus.training.finishing import calibrate_on_scores, readout_on_cpu, warn
from dissensus.training.record import Record, study_facts
from dissensus.training.runs.processes import Processes

if TYPE_CHECKING:
    from dissensus.training.module import DisagreementModule


@dataclass(frozen=True)
class _FrozenFit:
    """The readout, as fitted to the features of the module's first weights."""

    state: dict[str, Tensor]
    scores: Tensor  # the probe's cross-validated ones, shaped (training images, scores)
    curve: Curve
    converged: bool


def connect(module: "DisagreementModule", data: StudyDataModule, stage: str) -> None:
    """Check that the two belong together, and tell the data module what to load."""
    if stage != "predict":
        check_same_study(module.spec, data.study)
    if module.encoder is not None:
        trains_on_scores = module.learns_from_scores and stage == "fit"
        data._serve(module.spec.resize, data.split.train if trains_on_scores else None)
    if isinstance(module.readout, DisagreementReadout):
        hold_unidentified(module.readout, has_votes=data.study.targets.counts is not None)
    if module.record.votes is None:
        targets = data.study.targets.take(data.split.train)
        module.record.votes, module.record.vos_sd = loss_scale(targets)


def start(
    module: "DisagreementModule",
    data: StudyDataModule,
    compute: Compute,
    processes: Processes,
    cached: LoadRows | None = None,
) -> Curve:
    """Ready the module for its first epoch on `data`, unless it is so already. Return the curve of the head's fit.

    `cached` gives the features of the module's first weights, by row of the study. Without it, they are computed.
    """
    module._data = data
    this_split = split_hash(data.study, data.split)
    if module.record.split == this_split:
        return []
    check_split(data.study, data.split, module.spec)
    module.record = _record_for_split(module.record, data.study, data.split, compute)
    if isinstance(module.readout, CalibratedReadout):
        fit_vos_curve(module.readout.known_mos, data._targets_of(data.split.train))

    # Fine-tuning goes on from a readout that is there already. A frozen model always gets a new one.
    needs_probe = module.learns_from_scores or not module.record.started
    curve = []
    if isinstance(module.readout, DisagreementReadout) and needs_probe:
        with _training_features(module, data, compute, processes, cached) as load:
            fit = processes.on_first(lambda: _fit_readout(module, data, load))  # it takes much memory
        _adopt(module, data, fit)
        curve = fit.curve
    module.record = replace(module.record, started=True, split=this_split)
    return curve


def _record_for_split(earlier: Record, study: Study, split: Split, compute: Compute) -> Record:
    seen_before = set(earlier.seen)
    seen_now = {study.digests[row] for row in split.fitting}
    stale_rows = [int(row) for row in split.validation if study.digests[row] in seen_before]
    votes, vos_sd = loss_scale(study.targets.take(split.train))
    return replace(
        earlier,
        votes=votes,
        vos_sd=vos_sd,
        seen=sorted(seen_now | seen_before),
        stale_rows=stale_rows,
        study=study_facts(study, split),
        bf16=compute.bf16,
    )


def _training_features(
    module: "DisagreementModule", data: StudyDataModule, compute: Compute, processes: Processes, cached: LoadRows | None
) -> AbstractContextManager[LoadRows]:
    """Gives a function that loads features by position among the training images."""
    rows = data.split.train
    if cached is not None:
        return nullcontext(lambda positions: cached(rows[positions]))
    extractor = training_extractor(module._encoder(), module.spec, compute, data.batch_size)
    images = [data.study.images[row] for row in rows]
    return computed_features(extractor, images, processes)


def _fit_readout(module: "DisagreementModule", data: StudyDataModule, load: LoadRows) -> _FrozenFit:
    """Fit a copy of the readout: the probe, and then the link and the head, unless the epochs will train those."""
    rows = data.split.train
    targets = data.study.targets.take(rows)
    target_tensors = data._targets_of(rows)
    readout = readout_on_cpu(module)
    hold_unidentified(readout, has_votes=targets.counts is not None)

    wanted_scores = probe_targets(targets, with_groups=module.spec.deviating_groups > 0)
    scores = fit_probe(readout.probe, load, wanted_scores, data.study.content[rows])
    start_link(readout, scores, targets)
    if isinstance(readout, CalibratedReadout):
        fit_disagreement(readout, scores, target_tensors)

    epochs_train_head = module.learns_from_scores and module.encoder is not None
    if epochs_train_head:
        return _FrozenFit(readout.state_dict(), scores, curve=[], converged=True)
    curve, converged = fit_link(readout, scores, target_tensors, module.losses, module.options)
    return _FrozenFit(readout.state_dict(), scores, curve, converged)


def _adopt(module: "DisagreementModule", data: StudyDataModule, fit: _FrozenFit) -> None:
    """Load the fit into the module, and calibrate it. The scores are kept only if the epochs will learn from them."""
    module.readout.load_state_dict(fit.state)
    if not fit.converged:
        warn(module, "The fit of the head did not converge.")

    shape = (len(data.study.images), fit.scores.shape[1])
    module.record.scores = torch.full(shape, torch.nan)
    module.record.scores[data.split.train] = fit.scores
    calibrate_on_scores(module)
    if not module.learns_from_scores:
        module.record.scores = None
