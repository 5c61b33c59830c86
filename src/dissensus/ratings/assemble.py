"""Join the entries of all files, on one scale, into one `Ratings`."""

import unicodedata
from collections import Counter
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from dissensus.arrays import FloatArray, IntArray, TextArray
from dissensus.errors import InputError, listing
from dissensus.ratings.forms import Entries
from dissensus.ratings.groups import unify_groups
from dissensus.ratings.options import ReadOptions
from dissensus.ratings.privacy import numbered_if_personal
from dissensus.ratings.questions import Choice, Question
from dissensus.ratings.reading import Reading
from dissensus.ratings.scale import Scale
from dissensus.ratings.scale_detection import any_scale, settle_scale
from dissensus.ratings.summary import Summary
from dissensus.ratings.value import Ratings, Votes

# As a share of the scale's range. Two ratings, one at each end, have the largest sample SD: 1 / sqrt(2).
_MAX_SD = 0.71


def assemble(parts: list[Entries], options: ReadOptions, reading: Reading) -> Ratings:
    """Number the stimuli, raters and groups of all parts together, and check the scores against the scale."""
    stimuli, stimulus = _labels(parts, "stimulus")
    _warn_of_near_twins(stimuli, "stimulus", reading)
    scores, scale = _scores_and_scale(parts, options, reading)
    study = Ratings(stimuli, scale, attributes=_attributes(parts, stimuli), reading=reading)
    if reading.form == "summary":
        return _with_summary(study, parts, stimulus, scores, options)
    return _with_votes(study, parts, stimulus, scores, options)


def _with_votes(
    study: Ratings, parts: list[Entries], stimulus: IntArray, scores: FloatArray, options: ReadOptions
) -> Ratings:
    reading = study.reading
    votes = Votes(stimulus, scores, _counts(parts))
    if "rater" in parts[0].frame:
        raters, rater = _labels(parts, "rater")
        raters = numbered_if_personal(raters, reading)
        _warn_of_near_twins(raters, "rater", reading)
        study = replace(study, raters=raters)
        votes = replace(votes, rater=rater)
    if options.form is None and _is_list_of_means(study, votes):
        raise InputError(
            f"{parts[0].source}: each stimulus has one value, which says nothing of disagreement. "
            "Give single ratings, histograms, or an SD beside each mean."
        )
    if "group" in parts[0].frame:
        groups, group = _groups(parts, votes.count, reading)
        study = replace(study, groups=groups)
        votes = replace(votes, group=group)
    return replace(study, votes=votes)


def _is_list_of_means(study: Ratings, votes: Votes) -> bool:
    """Whether each stimulus has one value, and no column of raters shows that the value is a single rating."""
    one_value_each = votes.count.max() == 1 and len(study.stimuli) == len(votes.stimulus)
    if not one_value_each:
        return False
    if study.reading.form == "long":
        return votes.rater is None
    return study.reading.form == "wide"


def _with_summary(
    study: Ratings, parts: list[Entries], stimulus: IntArray, mos: FloatArray, options: ReadOptions
) -> Ratings:
    sd = _column(parts, "sd")
    _refuse_impossible_sd(parts, sd.max(), study, options)
    is_counted = all("n" in part.frame for part in parts)
    n = _column(parts, "n") if is_counted else None
    rows = Summary(mos, sd, n)
    if "group" in parts[0].frame:
        return _with_grouped_summary(study, parts, stimulus, rows)
    if len(study.stimuli) < len(stimulus):
        repeated = study.stimuli[np.bincount(stimulus).argmax()]
        raise InputError(f"Stimulus '{repeated}' is in several summary tables.")
    return replace(study, summary=rows)


def _refuse_impossible_sd(parts: list[Entries], largest_sd: float, study: Ratings, options: ReadOptions) -> None:
    scale = study.scale
    if largest_sd > _MAX_SD * (scale.high - scale.low):
        columns = study.reading.columns
        as_variance = {"mean": columns["mos"], "variance": columns["sd"]}
        choices = [] if options.sd else [Choice(as_variance, "if it does")]
        raise Question(
            f"{_place(parts, 'sd', largest_sd)}: an SD of {largest_sd:g} is impossible on the scale "
            f"{scale.low:g}..{scale.high:g}. The column may hold variances.",
            choices,
        )


def _with_grouped_summary(study: Ratings, parts: list[Entries], stimulus: IntArray, rows: Summary) -> Ratings:
    """`rows` has one entry for each stimulus and group. The study's own MOS and SD are those of all groups together."""
    stimuli = study.stimuli
    groups, group = _groups(parts, rows.weights, study.reading)
    cells = pd.DataFrame({"stimulus": stimulus, "group": group})
    repeated = cells.duplicated().to_numpy() & (group >= 0)
    if repeated.any():
        row = repeated.argmax()
        raise InputError(f"Stimulus '{stimuli[stimulus[row]]}' has several rows for the group {groups[group[row]]}.")
    if rows.n is None:
        warning = "The table does not count the ratings, so every group weighs the same in the MOS."
        study.reading.warnings.append(warning)
    by_group = rows.by_cell(stimulus, group, (len(stimuli), len(groups)))
    pooled = rows.combined(stimulus, len(stimuli))
    return replace(study, summary=replace(pooled, by_group=by_group), groups=groups)


def _column(parts: list[Entries], name: str) -> FloatArray:
    return np.concatenate([part.frame[name] for part in parts])


def _counts(parts: list[Entries]) -> IntArray:
    """The number of ratings that each entry stands for."""
    counts = [part.frame.get("count", np.ones(len(part.frame))) for part in parts]
    return np.concatenate(counts).astype(np.int64)


def _labels(parts: list[Entries], role: str) -> tuple[TextArray, IntArray]:
    """The distinct names in order of appearance, and each entry's index among them."""
    index_of: dict[str, int] = {}
    codes = []
    for part in parts:
        labels = part.frame[role].cat
        used = np.flatnonzero(np.bincount(labels.codes))
        used_names = labels.categories[used]
        new_code = np.zeros(len(labels.categories), dtype=np.int64)  # for each of this part's own codes
        new_code[used] = [index_of.setdefault(name, len(index_of)) for name in used_names]
        codes.append(new_code[labels.codes.to_numpy()])
    return np.array(list(index_of), dtype=object), np.concatenate(codes)


def _groups(parts: list[Entries], counts: IntArray | FloatArray, reading: Reading) -> tuple[TextArray, IntArray]:
    """The groups' names, and each entry's index among them (-1 if unknown)."""
    labels, label = _labels(parts, "group")
    sizes = np.bincount(label, counts).astype(np.int64)
    groups, group_of_label = unify_groups(labels, sizes, reading)
    return groups, group_of_label[label]


def _attributes(parts: list[Entries], stimuli: TextArray) -> pd.DataFrame:
    """One row for each stimulus, from the first part that has it."""
    attributes = pd.concat([part.attributes for part in parts])
    attributes = attributes[~attributes.index.duplicated()]
    return attributes.reindex(stimuli).fillna("").reset_index(drop=True)


def _place(parts: list[Entries], column: str, value: float) -> str:
    """The file and the row in which a value first stands."""
    part = next(part for part in parts if (part.frame[column] == value).any())
    rows = part.frame["row"][part.frame[column] == value]
    return f"{part.source}, row {rows.iloc[0]}"


def _scores_and_scale(parts: list[Entries], options: ReadOptions, reading: Reading) -> tuple[FloatArray, Scale]:
    """Each entry's score, or its mean in a summary table, and the scale that they lie on."""
    column = "mos" if reading.form == "summary" else "score"
    scores = _column(parts, column)
    declared = {part.scale for part in parts} - {None}
    if len(declared) > 1 and not options.scale:
        choice = any_scale(scores, "if they share one")
        raise Question(f"The files have different scales: {listing(declared)}.", [choice])
    ends = options.scale or next(iter(declared), None)
    place = partial(_place, parts, column)
    scale = settle_scale(scores, ends, reading.form, place, reading)
    scale = _with_declared_levels(scale, parts)
    if options.reverse:
        reading.notes.append("The scale was reversed, so that the highest score is the best.")
        scores = scale.low + scale.high - scores
    return scores, scale


def _with_declared_levels(scale: Scale, parts: list[Entries]) -> Scale:
    """A histogram's categories may go in half steps, or in tens. They stand if all parts on this scale agree."""
    ends = (scale.low, scale.high)
    declared = {part.levels for part in parts if part.scale == ends}
    levels = declared.pop() if len(declared) == 1 else None
    if levels is None:
        return scale
    return Scale(scale.low, scale.high, levels)


def _warn_of_near_twins(names: TextArray, role: str, reading: Reading) -> None:
    spellings = [_plain_spelling(name) for name in names]
    uses = Counter(spellings)
    twins = [name for name, spelling in zip(names, spellings, strict=True) if uses[spelling] > 1]
    if twins:
        reading.warnings.append(
            f"These {role} names differ only in letter case, letter width or a closing dot, and are kept apart: "
            f"{listing(twins, 4)}."
        )


def _plain_spelling(name: str) -> str:
    return unicodedata.normalize("NFKC", name).casefold().removesuffix(".")
