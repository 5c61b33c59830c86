"""HVOS and LVOS broken down by what describes the stimuli (Lou et al. 2024, section 3, figures 6 to 8)."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import ndtr

from dissensus.arrays import TextArray
from dissensus.ratings import cells
from dissensus.stats.vos.labels import Vos

_MOST_NUMBERS = 12  # a numeric factor with more values is cut into quartiles
_MOST_LEVELS = 100


@dataclass(frozen=True)
class Breakdown:
    table: pd.DataFrame  # factor, level, n, hvos, lvos, their shares of each class, mean_vos
    tests: dict[str, dict[str, float]]  # by factor: chi2, p_value, cramers_v
    skipped: list[str]  # factors with one level, or with too many


def class_difference(vos: Vos) -> dict[str, float]:
    """The paper's Mann-Whitney test. The classes are defined by VOS, so a small p-value is no evidence for them."""
    high, low = vos.vos[vos.label == 1], vos.vos[vos.label == 0]
    if not len(high):
        return {}
    # Every HVOS lies above every LVOS, so U is the number of pairs. The p-value is normal, corrected as R's is.
    u, n, ties = (
        len(high) * len(low),
        len(high) + len(low),
        np.unique(np.append(high, low), return_counts=True)[1] * 1.0,
    )
    sd = np.sqrt(u / 12 * (n + 1 - (ties**3 - ties).sum() / (n * (n - 1))))
    return {"hvos_mean": high.mean(), "lvos_mean": low.mean(), "u": u, "p_value": 2 * ndtr(-(u / 2 - 0.5) / sd)}


def factor_breakdown(vos: Vos, factors: pd.DataFrame, seed: int = 0) -> Breakdown:
    known = ~np.isnan(vos.raw)
    tables, tests, skipped = [], {}, []
    for name, values in factors[known].items():
        levels = _levels(values.to_numpy(dtype=object))
        if not 1 < len(levels.categories) <= min(_MOST_LEVELS, len(levels) / 2):
            skipped.append(str(name))
            continue
        stimuli = pd.DataFrame({"level": levels, "high": vos.hvos[known], "vos": vos.vos[known]})
        table = stimuli.groupby("level", observed=True).agg(
            n=("high", "size"), hvos=("high", "sum"), mean_vos=("vos", "mean")
        )
        table["lvos"] = table["n"] - table["hvos"]
        table[["hvos_share", "lvos_share"]] = table[["hvos", "lvos"]] / table[["hvos", "lvos"]].sum().clip(lower=1)
        tables.append(table.reset_index().astype({"level": str}).assign(factor=name))
        if vos.hvos.any():
            tests[str(name)] = _association(table["n"].to_numpy(), table["hvos"].to_numpy(), seed)
    columns = ["factor", "level", "n", "hvos", "lvos", "hvos_share", "lvos_share", "mean_vos"]
    return Breakdown(
        pd.concat(tables, ignore_index=True)[columns] if tables else pd.DataFrame(columns=columns), tests, skipped
    )


def _levels(texts: TextArray) -> pd.Categorical:
    texts = texts.astype(str)
    unique, index = np.unique(texts, return_inverse=True)
    numbers = np.array([cells.number(text) for text in unique])
    if len(unique) > _MOST_NUMBERS and not np.isnan(numbers).any():
        quartiles = pd.qcut(numbers[index], 4, duplicates="drop").remove_unused_categories()
        ranges = pd.Series(numbers[index]).groupby(quartiles.codes).agg(["min", "max"]).to_numpy()
        return quartiles.rename_categories([f"{low:.10g} to {high:.10g}" for low, high in ranges])
    return pd.Categorical(texts, unique[np.argsort(numbers, kind="stable")]).rename_categories({"": "(blank)"})


def _association(n: np.ndarray, high: np.ndarray, seed: int, permutations: int = 9999) -> dict[str, float]:
    """Pearson's chi-squared with a permutation p-value, since HVOS counts are often too small for the approximation."""
    rate = high.sum() / n.sum()
    shuffled = np.random.default_rng(seed).multivariate_hypergeometric(n, int(high.sum()), permutations)
    chi2 = ((np.vstack([high, shuffled]) - n * rate) ** 2 / (n * rate * (1 - rate))).sum(axis=1)
    return {"chi2": chi2[0], "p_value": np.mean(chi2 >= chi2[0] - 1e-9), "cramers_v": np.sqrt(chi2[0] / n.sum())}
