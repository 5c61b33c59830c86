"""Each stimulus's rating distribution, and how well the families describe it."""

import numpy as np
import pandas as pd

from dissensus.analysis.options import AnalysisOptions
from dissensus.analysis.result import Findings, probability_columns
from dissensus.arrays import IntArray
from dissensus.errors import InputError
from dissensus.ratings import Ratings
from dissensus.stats.distributions import gsd_parameters
from dissensus.stats.families import get_family
from dissensus.stats.families.gsd import gsd_intervals
from dissensus.stats.goodness import compare_families, g_test, power_against_two_camps, pp_plot
from dissensus.stats.repeats import find_repeats, first_trials
from dissensus.stats.resampling import effectiveness

FITS = "fits"
DOES_NOT_FIT = "does not fit"
TOO_FEW_VOTES = "too few votes to tell"
UNTESTABLE = "cannot be tested"
LEAST_POWER = 0.8
_EFFECTIVENESS_FITS = 2_000_000  # over all stimuli, for each size of panel


def distribution_findings(ratings: Ratings, options: AnalysisOptions) -> Findings:
    family = get_family(options.family)
    psi, rho = gsd_parameters(ratings).T
    findings = Findings({"psi": psi, "rho": rho}, summary={"family": family.name})
    if ratings.votes is None:
        return findings | _without_votes(int(np.isin(rho, (0, 1)).sum()))

    design_effect = find_repeats(ratings).design_effect(ratings.votes.stimulus, len(psi))
    ends = gsd_intervals(ratings.counts, design_effect=design_effect).reshape(-1, 4).T
    fit = family.fit(ratings.counts)
    columns = dict(zip(("psi_low", "psi_high", "rho_low", "rho_high"), ends, strict=True))
    columns |= dict(zip(family.parameter_names, fit.parameters.T, strict=False))
    columns |= probability_columns(fit.pmf)

    independent = first_trials(ratings).counts
    families = compare_families(independent)
    findings |= Findings(columns, tables={"families": families}, summary={"best_family": families["family"].iloc[0]})
    if options.tested_families:
        findings |= _goodness(independent, ratings.counts, options.tested_families, options.seed)
    if options.small_panels:
        findings |= _effectiveness(ratings, independent, options)
    return findings


def _without_votes(at_an_edge: int) -> Findings:
    warnings = []
    if at_an_edge:
        warnings.append(
            f"{at_an_edge:,} stimuli have an SD at or past what five categories allow; their rho is 0 or 1."
        )
    missing = "psi_low, psi_high, rho_low, rho_high, p1.."
    return Findings(omitted={missing: "a summary table has no votes"}, warnings=warnings)


def _goodness(independent: IntArray, with_repeats: IntArray, families: list[str], seed: int) -> Findings:
    """The first family is the study's own."""
    p_values = {}
    verdicts = {}
    for name in families:
        test = g_test(independent, name, seed=seed)
        plot = pp_plot(test.p_value)
        power = power_against_two_camps(independent, name, seed)
        verdict = _verdict(name, independent.shape[1], plot.consistent, power)
        p_values[name] = test.p_value
        verdicts[name] = {
            "rejected": np.mean(test.p_value < 0.05),
            "exact": test.exact.mean(),
            "p_value": plot.p_value,
            "consistent": {FITS: True, DOES_NOT_FIT: False}.get(verdict),
            "power": power,
            "verdict": verdict,
        }
    own, *others = families
    columns = {"gof_p": p_values[own]} | {f"gof_p_{name}": p_values[name] for name in others}
    if (independent != with_repeats).any():
        columns["gof_p_paper"] = g_test(with_repeats, own, seed=seed).p_value
    return Findings(columns, summary={"gof": verdicts[own], "gof_by_family": verdicts})


def _verdict(family: str, levels: int, consistent: bool, power: float) -> str:
    if get_family(family).free_parameters(levels) >= levels - 1:
        return UNTESTABLE
    if not consistent:
        return DOES_NOT_FIT
    return FITS if power >= LEAST_POWER else TOO_FEW_VOTES


def _effectiveness(ratings: Ratings, counts: IntArray, options: AnalysisOptions) -> Findings:
    """A stimulus's histogram stands in for the truth, so it must hold at least twice the small panel's votes."""
    votes = counts.sum(axis=1)
    tables = []
    summary = {}
    warnings = []
    for n in options.small_panels:
        large = votes >= 2 * n
        if not large.all():
            warnings.append(f"Effectiveness at {n} votes leaves out {(~large).sum():,} stimuli with under {2 * n}.")
        if not large.any():
            continue
        samples = int(np.clip(_EFFECTIVENESS_FITS // large.sum(), 400, 10_000))
        found = effectiveness(counts[large], n, options.family, samples=samples, seed=options.seed)
        tables.append(pd.DataFrame({"stimulus": ratings.stimuli[large], "n": n, **vars(found)}))
        summary[str(n)] = {
            "stimuli": int(large.sum()),
            "samples": samples,
            "mean_difference": found.difference.mean(),
            "family_better": np.mean(found.low > 0),
            "empirical_better": np.mean(found.high < 0),
        }
    if not tables:
        n = options.small_panels[0]
        raise InputError(
            f"--effectiveness at {n} votes needs stimuli with {2 * n} or more, and the most here is {votes.max()}."
        )
    table = pd.concat(tables, ignore_index=True)
    return Findings(tables={"effectiveness": table}, summary={"effectiveness": summary}, warnings=warnings)
