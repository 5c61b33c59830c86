"""Finished evaluations -> one table, and paired differences."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from dissensus.errors import InputError
from dissensus.evaluation.intervals import few_contents_note, resample
from dissensus.evaluation.tables import Evaluation
from dissensus.files import StrPath
from dissensus.report.latex import latex
from dissensus.report.tables import backbone_table
from dissensus.text import markdown

_DIFFERENCE_COLUMNS = ["run", "minus", "metric", "difference", "low", "high", "p_value"]
_TARGET_DECIMALS = 9  # two machines may differ beyond them

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Comparison:
    """Evaluations side by side.

    Attributes:
        table: Each run's metrics, pooled over all its test images. One row a run, and one column a metric.
        differences: Each later run minus the first, with the columns `run`, `minus`, `metric`, `difference`, its 95%
            interval as `low` and `high`, and its two-sided `p_value`.
        fold_mean: Each run's metrics as means over its folds, as the VOSNet paper gives them.
        fold_sd: Their standard deviations over the folds.
    """

    table: pd.DataFrame
    differences: pd.DataFrame
    fold_mean: pd.DataFrame
    fold_sd: pd.DataFrame

    def markdown(self, over_folds: bool = False) -> str:
        """The main metrics as a Markdown table.

        Args:
            over_folds: Give the means over the folds, with their SDs in brackets, in place of the pooled figures.

        Returns:
            The table, with one row a run.
        """
        return markdown(self._as_text(over_folds))

    def latex(self, over_folds: bool = False) -> str:
        """The main metrics as a LaTeX tabular.

        Args:
            over_folds: Give the means over the folds, with their SDs in brackets, in place of the pooled figures.

        Returns:
            The table, with one row a run.
        """
        return latex(self._as_text(over_folds))

    def _as_text(self, over_folds: bool) -> pd.DataFrame:
        if over_folds:
            return backbone_table(self.fold_mean, self.fold_sd)
        return backbone_table(self.table)


def compare(runs: Sequence[StrPath], resamples: int = 1000, seed: int = 0) -> Comparison:
    """Set finished evaluations side by side, and test whether each differs from the first.

    The runs must be of one study and have the same folds. All are scored on the same resamples of the contents, so the
    differences are paired. The means over the folds are laid out as in Lou et al. 2024, section 4.2, table 1.

    Args:
        runs: Folders that `evaluate` wrote. The first is the reference.
        resamples: How many resamples of the contents the intervals and p-values rest on.
        seed: The seed of those resamples.

    Returns:
        A `Comparison`, with the pooled metrics in `table`, the paired `differences`, and `fold_mean` and `fold_sd`.
        A run is named by its backbone if that tells the runs apart, and otherwise by its folder.

    Raises:
        InputError: If a folder holds no finished evaluation, or the runs differ in their images, targets or folds.

    Example:
        >>> import dissensus
        >>> comparison = dissensus.compare(["runs/demo/evaluation"], resamples=20)  # add folders to test differences
        >>> (comparison.table["mos_srcc"] > 0.7).to_dict()
        {'resnet18': True}
        >>> list(comparison.differences)
        ['run', 'minus', 'metric', 'difference', 'low', 'high', 'p_value']
    """
    folders = [Path(run).expanduser() for run in runs]
    distinct_folders = {folder.resolve() for folder in folders}
    if not folders or len(distinct_folders) < len(folders):
        raise InputError("Name one or more runs of evaluate, each of them once.")
    evaluations = [Evaluation.read(folder) for folder in folders]
    _check_paired(folders, evaluations)

    names = _run_names(folders, evaluations)
    differences = _differences(names, evaluations, resamples, seed)

    def table(key: str) -> pd.DataFrame:
        rows = [evaluation.metrics[key] for evaluation in evaluations]
        return pd.DataFrame(rows, pd.Index(names, name="run"), dtype=float)

    return Comparison(table("pooled"), differences, table("fold_mean"), table("fold_sd"))


def _check_paired(folders: list[Path], evaluations: list[Evaluation]) -> None:
    first_targets = evaluations[0].targets.round(_TARGET_DECIMALS)
    first_folds = evaluations[0].predictions["fold"]
    for folder, evaluation in zip(folders, evaluations, strict=True):
        both = f"{folder} and {folders[0]}"
        if not evaluation.targets.round(_TARGET_DECIMALS).equals(first_targets):
            raise InputError(f"{both} differ in their images, targets or contents, so they cannot be paired.")
        if not evaluation.predictions["fold"].equals(first_folds):
            raise InputError(f"{both} have different folds. Run them with the same seed and cv settings.")


def _differences(names: list[str], evaluations: list[Evaluation], resamples: int, seed: int) -> pd.DataFrame:
    """Each later run minus the first."""
    predictors = {}
    for name, evaluation in zip(names, evaluations, strict=True):
        predictors[f"run {name}"] = evaluation.repeats()  # the prefix keeps a run from passing for a baseline
    first = evaluations[0]
    results = resample(predictors, first.observed(), first.content, resamples, seed)
    reference, *others = results.values()

    note = few_contents_note(first.content)
    if note and others:
        log.warning(note)

    rows = []
    for name, other in zip(names[1:], others, strict=True):
        for metric, difference in other.minus(reference).items():
            rows.append({"run": name, "minus": names[0], "metric": metric, **difference})
    return pd.DataFrame(rows, columns=_DIFFERENCE_COLUMNS)


def _architectures(identity: str) -> str:
    """Shorten "resnet50.a1_in1k, in int8" to "resnet50", and so for each view."""
    architectures = []
    for view in identity.split(" + "):
        name = view.partition(",")[0]
        architectures.append(name.partition(".")[0])
    return " + ".join(architectures)


def _run_names(folders: list[Path], evaluations: list[Evaluation]) -> list[str]:
    """The shortest names that tell the runs apart: by backbone, as in the paper, or else by folder."""
    by_backbone = [_architectures(evaluation.metrics["model"]["backbone"]) for evaluation in evaluations]
    by_folder = [folder.resolve().name for folder in folders]
    by_path = [str(folder) for folder in folders]
    chosen = next(names for names in (by_backbone, by_folder, by_path) if len(set(names)) == len(names))
    return [name.encode(errors="backslashreplace").decode() for name in chosen]  # a folder's name need not be UTF-8
