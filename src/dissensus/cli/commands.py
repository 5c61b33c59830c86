"""The commands that train nothing. Each imports only what it needs, so analyze never loads torch."""

import os
import sys
from collections.abc import Iterable
from itertools import count
from pathlib import Path
from typing import Any

import dissensus
from dissensus.files import atomic_results, refuse_overwrite, write_csv, write_text

_COMPARISON_FILES = ("differences.csv", "table.tex", "table.md", "fold_means.tex", "fold_means.md")
_SHOWN_ROWS = 10
_SHOWN_COLUMNS = ("image", "mos", "mos_low", "mos_high", "sd", "vos", "p_hvos", "unfamiliar")


def inspect(ratings: list[str], **options: Any) -> None:
    """Print how a ratings file is read."""
    from dissensus.ratings import inspection

    print(inspection.inspect(ratings, **options))


def analyze(ratings: list[str], out: str, **options: Any) -> None:
    """Analyse a study, and print the findings and where the files are."""
    from dissensus.report.study.sentences import study_sentences

    analysis = dissensus.analyze(ratings, out, **options)
    _print_paragraph(study_sentences(analysis))
    print(f"Tables:   {_in_braces(out, analysis.tables)}.csv")
    print(f"Report:   {Path(out, 'report.html')}")


def _print_paragraph(lines: Iterable[str]) -> None:
    print("", *lines, "", sep="\n")


def _in_braces(folder: str, names: Iterable[str]) -> str:
    """Several files of a folder as a shell writes them: out/{a,b}."""
    return f"{Path(folder)}{os.sep}" + "{" + ",".join(names) + "}"


def plan(ratings: list[str], out: str | None, **options: Any) -> None:
    """Print how many raters a study needs."""
    from dissensus.report.plan_sentences import plan_sentences

    result = dissensus.plan(ratings, out, **options)
    _print_paragraph(plan_sentences(result))
    if out:
        print(f"Table:    {Path(out, 'plan.csv')}")
        print(f"Figure:   {Path(out, 'plan.png')}")
    else:
        print("Pass --out DIR for the figure and the whole table.")


def compare(runs: list[str], out: str | None, overwrite: bool) -> None:
    """Print evaluations side by side and, given `out`, write the tables there."""
    from dissensus.report.tables import difference_table
    from dissensus.text import markdown

    if out:
        for name in _COMPARISON_FILES:
            refuse_overwrite(Path(out, name), overwrite, "--overwrite")
    comparison = dissensus.compare(runs)
    print("Pooled over all test images:", comparison.markdown(), sep="\n")
    print("Means over the folds (SD):", comparison.markdown(over_folds=True), sep="\n")
    if len(comparison.differences):
        print(markdown(difference_table(comparison.differences)))
    if out:
        with atomic_results(Path(out), _COMPARISON_FILES) as scratch:
            write_csv(scratch / "differences.csv", comparison.differences)
            write_text(scratch / "table.tex", comparison.latex())
            write_text(scratch / "table.md", comparison.markdown())
            write_text(scratch / "fold_means.tex", comparison.latex(over_folds=True))
            write_text(scratch / "fold_means.md", comparison.markdown(over_folds=True))
        print(f"Tables:   {_in_braces(out, _COMPARISON_FILES)}")


def models() -> None:
    """List the ready-made models."""
    from dissensus.models.io.ready_made import overview

    print(overview())


def predict(model: str, images: list[str], out: str | None, report: str | None = None, **options: Any) -> None:
    """Score images into a file. If any row has an error, the status is 1."""
    from dissensus.workflows import predict as workflow

    file = _free_scores_file(options) if out is None else Path(out).expanduser()
    page = None if report is None else Path(report).expanduser()
    written = workflow.predict(workflow.PredictOptions(model, images, file, page, **options))
    if out is None:
        _print_paragraph([_first_scores(file)])
    print(f"Scores:   {file} ({written.rows:,} rows)")
    if page:
        print(f"Report:   {page}")
    if written.unfamiliar:
        print(
            f"Warning:  Rows of images unlike those that the model was trained on: {written.unfamiliar:,}. "
            "Do not trust their scores. The column unfamiliar marks them."
        )
    if written.failed:
        print(
            f"dissensus: {written.failed:,} of {written.rows:,} rows have an error. The first: {written.first_error}",
            file=sys.stderr,
        )
        sys.exit(1)


def _free_scores_file(options: dict[str, Any]) -> Path:
    if options.get("resume") or options.get("shard"):
        raise dissensus.InputError("--resume and --shard need --out FILE.")
    file = Path("scores.csv")
    numbers = count(2)
    while not options.get("overwrite") and _is_taken(file):
        file = Path(f"scores-{next(numbers)}.csv")
    return file


def _is_taken(file: Path) -> bool:
    """By finished scores, or by the rows of a stopped job, whose names begin alike."""
    return any(Path().glob(f"{file}*"))


def _first_scores(file: Path) -> str:
    import pandas as pd

    table = pd.read_csv(file, nrows=_SHOWN_ROWS, encoding_errors="replace")
    shown = [column for column in _SHOWN_COLUMNS if column in table]
    return table[shown].to_string(index=False, float_format="{:.2f}".format, na_rep="")


def export(model: str, out: str, format: str | None, overwrite: bool, head: str | None) -> None:
    """Export a model, and print how closely the export agrees with it."""
    difference = dissensus.export(model, out, format, overwrite, head=head)
    print(f"Export:   {out} (within {difference:.0e} of the model; the MOS and the SD count in categories)")
