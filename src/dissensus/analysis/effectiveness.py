"""Whether a family's fit to a few votes describes the whole panel better than those votes do."""

import numpy as np
import pandas as pd

from dissensus.analysis.options import AnalysisOptions
from dissensus.analysis.result import Findings
from dissensus.arrays import IntArray
from dissensus.errors import InputError
from dissensus.ratings import Ratings
from dissensus.stats.families.resampling import effectiveness

# For each size of panel, the stimuli share a budget of fits to resampled votes.
_TOTAL_SAMPLES = 2_000_000
_MIN_SAMPLES = 400
_MAX_SAMPLES = 10_000


def effectiveness_findings(ratings: Ratings, counts: IntArray, options: AnalysisOptions) -> Findings:
    """Test each size of small panel on the histograms `counts`, shaped (stimuli, levels).

    A stimulus's histogram stands in for the truth, so it must hold at least twice the small panel's votes.
    """
    votes = counts.sum(axis=1)
    smallest = options.small_panels[0]
    if votes.max() < 2 * smallest:
        raise InputError(
            f"--effectiveness at {smallest} votes needs stimuli with {2 * smallest} or more, "
            f"and the most here is {votes.max()}."
        )

    tables = []
    summary = {}
    warnings = []
    for n in options.small_panels:
        has_enough = votes >= 2 * n
        tested = int(has_enough.sum())
        left_out = len(votes) - tested
        if left_out:
            warnings.append(f"Effectiveness at {n} votes leaves out {left_out:,} stimuli with under {2 * n}.")
        if not tested:
            continue

        samples = int(np.clip(_TOTAL_SAMPLES // tested, _MIN_SAMPLES, _MAX_SAMPLES))
        result = effectiveness(counts[has_enough], n, options.family, samples=samples, seed=options.seed)
        tables.append(pd.DataFrame({"stimulus": ratings.stimuli[has_enough], "n": n, **vars(result)}))
        summary[str(n)] = {
            "stimuli": tested,
            "samples": samples,
            "mean_difference": result.difference.mean(),
            "family_better": np.mean(result.low > 0),
            "empirical_better": np.mean(result.high < 0),
        }

    table = pd.concat(tables, ignore_index=True)
    return Findings(tables={"effectiveness": table}, summary={"effectiveness": summary}, warnings=warnings)
