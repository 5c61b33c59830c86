"""HVOS and LVOS broken down by what describes the stimuli (Lou et al. 2024, section 3, figures 6 to 8)."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from dissensus.arrays import BoolArray, FloatArray, IntArray, TextArray
from dissensus.ratings import cells
from dissensus.stats.common.permutation import holm, p_value_of, shuffle_count
from dissensus.stats.vos.labels import Vos

_MAX_NUMERIC_LEVELS = 12  # a numeric factor with more values is cut into quartiles
_MAX_LEVELS = 100
_STIMULUS_SHUFFLES = 9999  # shuffles of single stimuli can be drawn as counts, which is quick
_COLUMNS = ["factor", "level", "n", "hvos", "lvos", "hvos_share", "lvos_share", "mean_vos"]


@dataclass(frozen=True)
class Breakdown:
    """How the HVOS stimuli are spread over the levels of each factor.

    Attributes:
        table: One row for each `factor` and `level`. `n` counts its stimuli, and `hvos` and `lvos` those of each class.
            `hvos_share` and `lvos_share` are its shares of all stimuli of that class, and `mean_vos` is its mean VOS.
        tests: For each factor, Pearson's `chi2`, its `p_value`, and the effect size `cramers_v`. `p_value_holm` allows
            for the number of factors, and `unit` says what was shuffled. It is empty unless both classes occur.
        skipped: The factors with one level, with over 100, or with fewer than two stimuli a level on average.
    """

    table: pd.DataFrame
    tests: dict[str, dict[str, Any]]
    skipped: list[str]


def factor_breakdown(vos: Vos, factors: pd.DataFrame, seed: int = 0, content: TextArray | None = None) -> Breakdown:
    """Count the HVOS and LVOS stimuli at each level of some factors, such as the distortion or the kind of scene.

    The counts are those of Lou et al. 2024, figures 6 to 8. We add a permutation test of whether each factor goes with
    HVOS. A numeric factor with over 12 values is cut into quartiles.

    Args:
        vos: From `compute_vos`.
        factors: One column for each factor, and one row for each stimulus, in the order of the study's `stimuli`.
        seed: Of the shuffles.
        content: Each stimulus's scene. Stimuli of one scene are alike, so the shuffles keep them together. Without
            it, the p-values are too small for a study whose stimuli share scenes.

    Returns:
        A `Breakdown` with the counts as `table`, each factor's test in `tests`, and the `skipped` factors.

    Example:
        >>> import dissensus
        >>> import pandas as pd
        >>> from dissensus import stats
        >>> ratings = dissensus.read_ratings("runs/demo/study/ratings.csv")
        >>> stimuli = pd.read_csv("runs/demo/study/stimuli.csv", index_col="stimulus").loc[ratings.stimuli]
        >>> vos = stats.compute_vos(ratings)
        >>> breakdown = stats.factor_breakdown(vos, stimuli[["distortion"]], content=stimuli["reference"].to_numpy())
        >>> breakdown.table[["level", "hvos", "lvos"]]
              level  hvos  lvos
        0      blur     1    35
        1  contrast    13    23
        2      jpeg     0    36
        3      none     1    11
        >>> breakdown.tests["distortion"]["p_value"] < 0.01
        True
    """
    known = ~np.isnan(vos.raw)
    high = vos.hvos[known]
    has_both_classes = high.any() and not high.all()
    if content is None:
        content_index = np.arange(known.sum())
    else:
        content_index, _ = pd.factorize(content[known])

    tables = []
    tests = {}
    skipped = []
    for name, values in factors[known].items():
        levels = _as_levels(values.to_numpy(dtype=object))
        max_levels = min(_MAX_LEVELS, len(levels) / 2)
        if not 1 < len(levels.categories) <= max_levels:
            skipped.append(str(name))
            continue
        counts = _count_by_level(levels, high, vos.vos[known])
        tables.append(counts.assign(factor=name))
        if has_both_classes:
            level_index = levels.codes.astype(np.int64)
            rng = np.random.default_rng(seed)
            tests[str(name)] = _test_association(level_index, content_index, high, rng)

    table = pd.concat(tables, ignore_index=True)[_COLUMNS] if tables else pd.DataFrame(columns=_COLUMNS)
    return Breakdown(table, _with_holm(tests), skipped)


def _with_holm(tests: dict[str, dict[str, Any]]) -> dict[str, dict[str, Any]]:
    p_values = np.array([test["p_value"] for test in tests.values()])
    adjusted = dict(zip(tests, holm(p_values), strict=True))
    return {name: test | {"p_value_holm": adjusted[name]} for name, test in tests.items()}


def _count_by_level(levels: pd.Categorical, high: BoolArray, vos: FloatArray) -> pd.DataFrame:
    stimuli = pd.DataFrame({"level": levels, "high": high, "vos": vos})
    table = stimuli.groupby("level", observed=True).agg(
        n=("high", "size"),
        hvos=("high", "sum"),
        mean_vos=("vos", "mean"),
    )
    table["lvos"] = table["n"] - table["hvos"]
    for label in ("hvos", "lvos"):
        class_size = max(table[label].sum(), 1)
        table[f"{label}_share"] = table[label] / class_size
    return table.reset_index().astype({"level": str})


def _as_levels(values: TextArray) -> pd.Categorical:
    """A factor's values as ordered levels: numbers by their size, and then words by the alphabet."""
    texts = values.astype(str)
    distinct, index = np.unique(texts, return_inverse=True)
    numbers = np.array([cells.number(text) for text in distinct])  # NaN for a word
    is_numeric = not np.isnan(numbers).any()
    if is_numeric and len(distinct) > _MAX_NUMERIC_LEVELS:
        return _quartiles(numbers[index])
    ordered = distinct[np.argsort(numbers, kind="stable")]
    return pd.Categorical(texts, ordered).rename_categories({"": "(blank)"})


def _quartiles(numbers: FloatArray) -> pd.Categorical:
    """Each quartile is named after its smallest and its largest value."""
    quartiles = pd.qcut(numbers, 4, duplicates="drop").remove_unused_categories()
    ranges = pd.Series(numbers).groupby(quartiles.codes).agg(["min", "max"])
    names = [f"{low:.10g} to {high:.10g}" for low, high in ranges.to_numpy()]
    return quartiles.rename_categories(names)


def _test_association(level: IntArray, content: IntArray, high: BoolArray, rng: np.random.Generator) -> dict[str, Any]:
    """A permutation test. The stimuli of one content and level form a cell, and the cells' levels are shuffled."""
    level_count = int(level.max()) + 1
    content_count = int(content.max()) + 1
    cell_keys, cell = np.unique(content * level_count + level, return_inverse=True)
    cell_count = len(cell_keys)
    cell_content, cell_level = np.divmod(cell_keys, level_count)
    cell_size = np.bincount(cell)
    cell_hvos = np.bincount(cell, high)
    rate = high.mean()

    def chi2_with(level_of_cell: IntArray) -> float:
        n = np.bincount(level_of_cell, cell_size)
        hvos = np.bincount(level_of_cell, cell_hvos)
        return float(_chi2(n, hvos, rate))

    no_content_is_shared = content_count == len(content)
    one_level_per_content = cell_count == content_count
    factor_is_the_content = one_level_per_content and content_count == level_count
    rounds = range(shuffle_count(cell_count))
    if no_content_is_shared or factor_is_the_content:
        unit = "stimuli"
        level_size = np.bincount(level)
        drawn_hvos = rng.multivariate_hypergeometric(level_size, int(high.sum()), _STIMULUS_SHUFFLES)
        shuffled = list(_chi2(level_size, drawn_hvos, rate))
    elif one_level_per_content:
        unit = "contents"
        shuffled = [chi2_with(rng.permutation(cell_level)) for _ in rounds]
    else:
        unit = "levels within contents"
        shuffled = [chi2_with(_shuffle_within(cell_level, cell_content, rng)) for _ in rounds]

    observed = chi2_with(cell_level)
    return {
        "chi2": observed,
        "p_value": p_value_of(np.array([observed, *shuffled])),
        "cramers_v": np.sqrt(observed / len(high)),
        "unit": unit,
    }


def _chi2(n: np.ndarray, hvos: np.ndarray, rate: float) -> FloatArray:
    """Pearson's statistic, from each level's numbers of stimuli and of HVOS stimuli on the last axis."""
    expected = n * rate
    variance = expected * (1 - rate)
    terms = (hvos - expected) ** 2 / variance
    return np.asarray(terms.sum(axis=-1))


def _shuffle_within(values: IntArray, sorted_content: IntArray, rng: np.random.Generator) -> IntArray:
    """A random fraction, added to the whole number of a content, reorders only that content's values."""
    order = np.argsort(sorted_content + rng.random(len(values)))
    return values[order]
