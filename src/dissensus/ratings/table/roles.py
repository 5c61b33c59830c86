"""Tell which of the four forms a table has, and give every column its role."""

from dataclasses import replace

import numpy as np

from dissensus.arrays import FloatArray
from dissensus.ratings import cells
from dissensus.ratings.questions import DoubtfulForm, Question
from dissensus.ratings.table import identity, rater_ids, summary
from dissensus.ratings.table.alternatives import other_readings
from dissensus.ratings.table.histogram import category_columns, histogram_layout
from dissensus.ratings.table.layout import Finding, Layout, Role, columns_of
from dissensus.ratings.table.long import long_layout, named_score
from dissensus.ratings.table.table import Table
from dissensus.ratings.table.vote_names import is_rater_like
from dissensus.ratings.table.votes import Sifted, sift
from dissensus.ratings.table.wide import wide_layout

_LAYOUTS = {
    "long": long_layout,
    "wide": wide_layout,
    "histogram": histogram_layout,
    "summary": summary.summary_layout,
}
_NEAR_THE_MEAN = 0.25  # in points of the scale: a published MOS may leave out some raters


def assign_roles(table: Table) -> Layout:
    """Give each column a role, or a reason why it has none.

    Raises:
        Question: If the names and values leave more than one reading.
    """
    options = table.options
    try:
        form = options.stated_form or form_of(table)
        if form != "wide":
            _refuse_data_above(table)
        layout = _LAYOUTS[form](table)
    except DoubtfulForm as doubt:
        if options.stated_form or options.raters_in_rows or table.platform.is_survey:
            raise
        others = [choice for choice in other_readings(table) if choice not in doubt.choices]
        raise Question(str(doubt), [*doubt.choices, *others]) from None

    attributes = Finding() if layout.raters_in_rows else identity.attribute_columns(table)
    layout = replace(layout, roles={**layout.roles, Role.ATTRIBUTE: attributes})
    used = layout.used
    left_out = {}
    for column in range(len(table.header)):
        if column not in used:
            left_out[column] = table.set_aside.get(column) or layout.left_out.get(column, "")
    return replace(layout, left_out=left_out)


def form_of(table: Table) -> str:
    """The likeliest form: "long", "wide", "histogram" or "summary". The search for its roles may still refuse it."""
    if table.options.raters_in_rows or table.platform.is_survey:
        return "wide"
    if not table.header_rows and not table.options.score:
        return "wide"
    stimulus = identity.named_stimulus(table)
    score = named_score(table)
    rater = identity.named_rater(table)
    if not rater:
        hinted = identity.hinted_raters(table, columns_of(stimulus, score))
        rater = Finding(hinted[:1])
    spreads = list(summary.spread_columns(table))

    stimuli_may_repeat = not stimulus or not table.is_key(stimulus.columns)
    if stimuli_may_repeat and score:
        if stimulus and not rater and _is_summary_by_group(table, stimulus, spreads):
            return "summary"
        if stimulus or rater or not spreads:
            return "long"
    elif stimuli_may_repeat and rater and _has_a_rating_a_row(table, stimulus, rater, spreads):
        return "long"
    if category_columns(table):
        return "histogram"
    return _form_by_means(table, stimulus, score, spreads)


def _form_by_means(table: Table, stimulus: Finding, score: Finding, spreads: list[int]) -> str:
    """A column called like a mean may stand beside its SD or beside the raters' votes, or may hold single votes."""
    means = list(score.columns)
    if not means:
        means = [column for column, name in summary.mean_columns(table).items() if name.is_clear]
    pairs = summary.pairs(table)
    if not means and not pairs:
        return "wide"
    if not table.options.score:
        sifted = sift(table, [*means[:1], *stimulus.columns])
        if _has_raters(table, sifted, means or [pairs[0].mean], spreads):
            return "wide"
    if spreads:
        return "summary"
    if score:
        return "long"
    mean = means[0]
    varies_within_stimuli = stimulus and table.varies_within(mean, stimulus.columns)
    return "long" if varies_within_stimuli and not table.fractional[mean] else "summary"


def _is_summary_by_group(table: Table, stimulus: Finding, spreads: list[int]) -> bool:
    """An SD that was joined to single ratings is the same in all of a stimulus's rows. A group's SD is not."""
    return any(table.varies_within(column, stimulus.columns) for column in spreads)


def _has_a_rating_a_row(table: Table, stimulus: Finding, rater: Finding, spreads: list[int]) -> bool:
    """With a rater but no score by name, a row may also hold all of a rater's votes, or a group's means."""
    if table.is_key(rater.columns) or not rater_ids.is_borne_out(table, rater.columns, stimulus.columns):
        return False
    if identity.is_sure(table, stimulus):
        return not _is_summary_by_group(table, stimulus, spreads)
    sifted = sift(table, columns_of(stimulus, rater))
    answers = [column for column in sifted.kept if table.varies_within(column, rater.columns)]
    if len(answers) < 3:
        return True
    rows_per_rater = len(table) / table.count_distinct(rater.columns)
    return rows_per_rater > len(answers) and not sifted.families


def _has_raters(table: Table, sifted: Sifted, means: list[int], spreads: list[int]) -> bool:
    """Beside a mean, other columns are raters if they are named like raters, or if they give that mean and its SD."""
    columns = sifted.kept
    if len(columns) < 2:
        return False
    family_names = [table.header[family[0]] for family in sifted.families]
    if len(columns) > 2 and any(map(is_rater_like, family_names)):
        return True

    votes = table.values(columns)  # (rows, columns)
    counts = np.maximum((~np.isnan(votes)).sum(axis=1), 1)
    row_means = np.nansum(votes, axis=1) / counts
    stated_means = table.values(means)  # (rows, means)
    is_near = np.abs(stated_means - row_means[:, None]) < _NEAR_THE_MEAN
    give_a_mean = bool((is_near.mean(axis=0) > 0.7).any())
    are_whole = not table.fractional[columns].any()
    if are_whole and len(columns) > 2 and sifted.families:
        # Some votes may be marks for no answer, or the MOS may be rescaled.
        return give_a_mean or any(_absolute_correlation(row_means, stated) > 0.7 for stated in stated_means.T)
    if not give_a_mean or are_whole or not spreads:
        return give_a_mean

    # Fractions may be the means of a stimulus's parts, which give its mean too, but not its SD.
    squares = np.nansum((votes - row_means[:, None]) ** 2, axis=1)
    typical_sd = np.median(np.sqrt(squares / counts))
    for column in spreads:
        stated_sd = np.nanmedian(table.column_values(column))
        if 0.7 < typical_sd / max(stated_sd, 1e-9) < 1.4:
            return True
    return False


def _absolute_correlation(first: FloatArray, second: FloatArray) -> float:
    both = ~np.isnan(first) & ~np.isnan(second)
    first = first[both]
    second = second[both]
    if len(first) < 3 or not np.ptp(first) or not np.ptp(second):
        return 0.0
    return abs(float(np.corrcoef(first, second)[0, 1]))


def _refuse_data_above(table: Table) -> None:
    """Numbers in a full row above the header mean that the header is misplaced."""
    if len(table.header) <= 2:
        return
    other_rows = [row for row in table.header_rows.values() if row != table.header]
    for row in other_rows[: len(table.header_rows) - 1]:
        numbers = [cells.number(text) for text in row]
        if all(row) and not np.isnan(numbers).all():
            raise table.error("a row of data stands above the header. Put the header first.")
