"""The long form: one rating a row."""

import numpy as np
import pandas as pd

from dissensus.errors import listing
from dissensus.ratings import names, roles
from dissensus.ratings.entries import Entries
from dissensus.ratings.options import as_list
from dissensus.ratings.table import Table


def read_long(table: Table) -> Entries:
    score = roles.score_column(table)
    if score is None:
        raise table.error(
            f"no column holds the scores. Pass --score COL; the columns are: {listing(table.header, 30)}."
        )
    table.reading.columns["score"] = table.name(score)
    stimulus, rater = roles.required_stimulus(table), roles.rater_columns(table)
    if len({score, *stimulus, *rater}) < 1 + len(stimulus) + len(rater):
        raise table.error("the stimulus, the rater and the score must be different columns.")
    scores = table.numbers([score])[:, 0]
    table = table.leave_out(np.isnan(scores), "rows without a score")
    if not len(table.cells):
        raise table.error(f"{table.name(score)} holds no scores.")
    _check_one_question(table)
    _check_stimulus_is_whole(table, stimulus)
    _warn_of_training(table)
    labels = {"stimulus": table.labels(stimulus, "stimulus")} | roles.group_labels(table)
    if rater:
        labels["rater"] = table.labels(rater, "rater")
        _warn_of_shared_ids(table, rater)
    frame = pd.DataFrame({"row": table.lines, "score": scores[~np.isnan(scores)], **labels})
    return Entries(table.source, frame, roles.attributes(table, labels["stimulus"]), scale_of_words(table, [score]))


def scale_of_words(table: Table, columns: list[int]) -> tuple[float, float] | None:
    """The standard terms settle the scale."""
    meaning = table.meanings(columns)[2]
    return (1, 5) if ((meaning.value == meaning.word) | meaning.absent).all() else None


def _varies_within(table: Table, column: int, within: list[int]) -> bool:
    return bool(table.codes([*within, column]).max() > table.codes(within).max())


def _check_one_question(table: Table) -> None:
    named = table.columns(table.options.stimulus)
    filtered = [names.key(condition.partition("=")[0]) for condition in as_list(table.options.where)]
    for column in table.known(names.QUESTION):
        if column not in named and table.keys[column] not in filtered and _varies_within(table, column, []):
            values = list(dict.fromkeys(table.text(column)))
            raise table.error(
                f"{table.name(column)} has several values ({listing(values)}), so the scores may be on different "
                f"scales. Choose with --where {table.name(column)}={values[0]}, or list all that belong together."
            )


def _check_stimulus_is_whole(table: Table, stimulus: list[int]) -> None:
    if table.options.stimulus:
        return
    parts = [table.name(column) for column in table.known(names.TREATMENT) if _varies_within(table, column, stimulus)]
    if parts:
        name = ",".join(map(table.name, stimulus))
        raise table.error(
            f"rows with the same {name} differ in {listing(parts)}. Pass --stimulus {name},{','.join(parts)} "
            f"if they are different stimuli, or --stimulus {name} if they are one."
        )


def _warn_of_training(table: Table) -> None:
    for column in table.known(names.TRAINING):
        if (rows := table.where(column, ("true", "1", "yes"))).any():
            table.reading.warnings.append(
                f"{rows.sum():,} ratings are marked as training, and are included. "
                f"To leave them out, pass --where '{table.name(column)}!={table.text(column)[rows][0]}'."
            )


def _warn_of_shared_ids(table: Table, rater: list[int]) -> None:
    group = table.reading.columns.get("group")
    for column in [table.column(group)] if group else table.known(names.GROUP)[:1]:
        known = table.take(table.cells[:, column] > 0)
        if len(known.cells) and _varies_within(known, column, rater):
            table.reading.warnings.append(
                f"Some rater ids occur under more than one {table.name(column)}, and each is taken as one person. "
                f"If they are different people, pass --rater {table.name(column)},{table.reading.columns['rater']}."
            )
