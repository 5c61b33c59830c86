"""HVOS and LVOS broken down by what describes the stimuli (Lou et al. 2024, section 3, figures 6 to 8)."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from dissensus.arrays import BoolArray, FloatArray, IntArray, TextArray
from dissensus.ratings import cells
from dissensus.stats.permutation import holm, p_value_of, shuffles
from dissensus.stats.vos.labels import Vos

_MOST_NUMBERS = 12  # a numeric factor with more values is cut into quartiles
_MOST_LEVELS = 100
_QUICK_SHUFFLES = 9999  # of single stimuli, which can be drawn as counts
_COLUMNS = ["factor", "level", "n", "hvos", "lvos", "hvos_share", "lvos_share", "mean_vos"]


@dataclass(frozen=True)
class Breakdown:
    table: pd.DataFrame  # factor, level, n, hvos, lvos, their shares of each class, mean_vos
    tests: dict[str, dict[str, Any]]  # by factor
    skipped: list[str]  # factors with one level, or with too many


def factor_breakdown(vos: Vos, factors: pd.DataFrame, seed: int = 0, content: TextArray | None = None) -> Breakdown:
    """Count HVOS and LVOS stimuli by each factor's levels, and test whether the factor goes with HVOS.

    Args:
        vos: From `compute_vos`.
        factors: One row a stimulus, and one column a factor.
        seed: Of the shuffles.
        content: Each stimulus's scene. Stimuli of one scene are alike, so scenes are what is shuffled.

    Returns:
        The counts, and for each factor Pearson's `chi2`, `cramers_v` and `p_value`. `p_value_holm` allows for
        the number of factors, and `unit` says what was shuffled.
    """
    known = ~np.isnan(vos.raw)
    scene = np.arange(known.sum()) if content is None else pd.factorize(content[known])[0]
    high = vos.hvos[known]
    tables = []
    tests = {}
    skipped = []
    for name, values in factors[known].items():
        levels = _levels(values.to_numpy(dtype=object))
        if not 1 < len(levels.categories) <= min(_MOST_LEVELS, len(levels) / 2):
            skipped.append(str(name))
            continue
        tables.append(_counts(levels, high, vos.vos[known]).assign(factor=name))
        if high.any() and not high.all():
            tests[str(name)] = _association(levels.codes.astype(np.int64), scene, high, np.random.default_rng(seed))
    for test, adjusted in zip(
        tests.values(), holm(np.array([test["p_value"] for test in tests.values()])), strict=True
    ):
        test["p_value_holm"] = adjusted
    table = pd.concat(tables, ignore_index=True)[_COLUMNS] if tables else pd.DataFrame(columns=_COLUMNS)
    return Breakdown(table, tests, skipped)


def _counts(levels: pd.Categorical, high: BoolArray, vos: FloatArray) -> pd.DataFrame:
    by_level = pd.DataFrame({"level": levels, "high": high, "vos": vos}).groupby("level", observed=True)
    table = by_level.agg(n=("high", "size"), hvos=("high", "sum"), mean_vos=("vos", "mean"))
    table["lvos"] = table["n"] - table["hvos"]
    table[["hvos_share", "lvos_share"]] = table[["hvos", "lvos"]] / table[["hvos", "lvos"]].sum().clip(lower=1)
    return table.reset_index().astype({"level": str})


def _levels(texts: TextArray) -> pd.Categorical:
    texts = texts.astype(str)
    unique, index = np.unique(texts, return_inverse=True)
    numbers = np.array([cells.number(text) for text in unique])
    if len(unique) > _MOST_NUMBERS and not np.isnan(numbers).any():
        quartiles = pd.qcut(numbers[index], 4, duplicates="drop").remove_unused_categories()
        ranges = pd.Series(numbers[index]).groupby(quartiles.codes).agg(["min", "max"]).to_numpy()
        return quartiles.rename_categories([f"{low:.10g} to {high:.10g}" for low, high in ranges])
    return pd.Categorical(texts, unique[np.argsort(numbers, kind="stable")]).rename_categories({"": "(blank)"})


def _association(level: IntArray, scene: IntArray, high: BoolArray, rng: np.random.Generator) -> dict[str, Any]:
    """The stimuli of one scene and level form a cell, and the cells' levels are shuffled."""
    levels = int(level.max()) + 1
    scenes = int(scene.max()) + 1
    cells, cell = np.unique(scene * levels + level, return_inverse=True)
    cell_scene, cell_level = np.divmod(cells, levels)
    cell_size = np.bincount(cell)
    cell_high = np.bincount(cell, high)
    rate = high.mean()

    def chi2(n: np.ndarray, hvos: np.ndarray) -> FloatArray:
        return np.asarray(((hvos - n * rate) ** 2 / (n * rate * (1 - rate))).sum(axis=-1))

    def of_cells(labels: IntArray) -> float:
        return float(chi2(np.bincount(labels, cell_size), np.bincount(labels, cell_high)))

    rounds = range(shuffles(len(cells)))
    if scenes == len(scene) or len(cells) == scenes == levels:  # no scenes, or the factor is the scene itself
        unit = "stimuli"
        n = np.bincount(level)
        shuffled = list(chi2(n, rng.multivariate_hypergeometric(n, int(high.sum()), _QUICK_SHUFFLES)))
    elif len(cells) == scenes:
        unit = "contents"
        shuffled = [of_cells(rng.permutation(cell_level)) for _ in rounds]
    else:
        unit = "levels within contents"
        shuffled = [of_cells(cell_level[np.argsort(cell_scene + rng.random(len(cells)))]) for _ in rounds]
    observed = of_cells(cell_level)
    return {
        "chi2": observed,
        "p_value": p_value_of(np.array([observed, *shuffled])),
        "cramers_v": np.sqrt(observed / len(high)),
        "unit": unit,
    }
