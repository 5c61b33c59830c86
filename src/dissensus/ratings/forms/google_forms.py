"""The responses to a Google Form: a timestamp, and then a column for each question, under its whole text."""

from dataclasses import replace

from dissensus.ratings import names
from dissensus.ratings.forms.surveys import questions_of
from dissensus.ratings.table import Table
from dissensus.ratings.table.table import Platform

_TIMESTAMP = (  # the first column's name, in the language of the form
    "timestamp",
    "zeitstempel",
    "horodateur",
    "marcatemporal",
    "carimbodedatahora",
    "tijdstempel",
    "タイムスタンプ",
)


def from_google_forms(table: Table) -> Table:
    """Mark the table as a survey, and find what each column asks."""
    if not _is_form(table):
        return table
    table = table.setting_aside(table.columns_named(("score", "totalscore")), "it is the form's own score of a quiz")
    numeric = [column for column in table.free if table.numeric[column]]
    questions = questions_of({column: table.header[column] for column in numeric})
    return replace(table, platform=Platform("Google Forms", questions=questions))


def _is_form(table: Table) -> bool:
    """Many long tables start with a timestamp too, but they name a stimulus, and ask no questions in their header."""
    if table.keys[0] not in _TIMESTAMP or table.platform.name:
        return False
    if table.options.score or table.options.stimulus or table.columns_named(names.STIMULUS):
        return False
    questions = [name for name in table.header if _reads_like_a_question(name)]
    return len(questions) > 1


def _reads_like_a_question(name: str) -> bool:
    return "?" in name or "[" in name or len(name.split()) > 3
