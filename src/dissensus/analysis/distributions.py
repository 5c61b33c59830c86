"""Each stimulus's rating distribution, and how well the families describe it."""

import numpy as np

from dissensus.analysis.effectiveness import effectiveness_findings
from dissensus.analysis.options import AnalysisOptions
from dissensus.analysis.result import Findings, probability_columns
from dissensus.arrays import FloatArray, IntArray
from dissensus.ratings import Ratings
from dissensus.stats.common.repeats import find_repeats, first_trials
from dissensus.stats.families import get_family
from dissensus.stats.families.goodness import compare_families, g_test, power_against_two_camps, pp_plot
from dissensus.stats.families.gsd import gsd_intervals
from dissensus.stats.families.gsd_parameters import gsd_parameters

# The verdicts on a family.
FITS = "fits"
DOES_NOT_FIT = "does not fit"
TOO_FEW_VOTES = "too few votes to tell"
UNTESTABLE = "cannot be tested"

_CONSISTENT = {FITS: True, DOES_NOT_FIT: False, TOO_FEW_VOTES: None, UNTESTABLE: None}
_MIN_POWER = 0.8  # with less, that the test does not reject a family is no sign that it fits
_SIGNIFICANCE = 0.05


def distribution_findings(ratings: Ratings, options: AnalysisOptions) -> Findings:
    """Each stimulus's fit, the comparison of the families, and the tests that were asked for."""
    family = get_family(options.family)
    psi, rho = gsd_parameters(ratings).T
    findings = Findings(columns={"psi": psi, "rho": rho}, summary={"family": family.name})
    if ratings.votes is None:
        return findings | _without_votes(rho)

    columns = _gsd_interval_columns(ratings)
    fit = family.fit(ratings.counts)
    columns |= dict(zip(family.parameter_names, fit.parameters.T, strict=False))
    columns |= probability_columns(fit.pmf)

    # The tests take votes as independent, which a rater's repeats are not.
    independent_counts = first_trials(ratings).counts
    families = compare_families(independent_counts)
    best_family = families["family"].iloc[0]
    findings |= Findings(columns=columns, tables={"families": families}, summary={"best_family": best_family})

    if options.tested_families:
        findings |= _goodness_of_fit(independent_counts, ratings.counts, options.tested_families, options.seed)
    if options.small_panels:
        findings |= effectiveness_findings(ratings, independent_counts, options)
    return findings


def _without_votes(rho: FloatArray) -> Findings:
    warnings = []
    at_a_limit = int(np.isin(rho, (0, 1)).sum())
    if at_a_limit:
        warnings.append(
            f"{at_a_limit:,} stimuli have an SD at or past what five categories allow; their rho is 0 or 1."
        )
    missing = "psi_low, psi_high, rho_low, rho_high, p1.."
    return Findings(omitted={missing: "a summary table has no votes"}, warnings=warnings)


def _gsd_interval_columns(ratings: Ratings) -> dict[str, FloatArray]:
    repeats = find_repeats(ratings)
    design_effect = repeats.design_effect(ratings.require_votes().stimulus, len(ratings.stimuli))
    intervals = gsd_intervals(ratings.counts, design_effect=design_effect)
    names = ("psi_low", "psi_high", "rho_low", "rho_high")
    return dict(zip(names, intervals.reshape(-1, len(names)).T, strict=True))


def _goodness_of_fit(independent_counts: IntArray, all_counts: IntArray, families: list[str], seed: int) -> Findings:
    """The G-test of each stimulus, and a verdict on each family. The first family is the study's own."""
    levels = independent_counts.shape[1]
    p_values = {}
    facts = {}
    for family in families:
        test = g_test(independent_counts, family, seed=seed)
        plot = pp_plot(test.p_value)
        power = power_against_two_camps(independent_counts, family, seed)
        verdict = _verdict(family, levels, plot.consistent, power)
        p_values[family] = test.p_value
        facts[family] = {
            "rejected": np.mean(test.p_value < _SIGNIFICANCE),
            "exact": test.exact.mean(),
            "p_value": plot.p_value,
            "consistent": _CONSISTENT[verdict],
            "power": power,
            "verdict": verdict,
        }

    own_family, *other_families = families
    columns = {"gof_p": p_values[own_family]}
    for family in other_families:
        columns[f"gof_p_{family}"] = p_values[family]
    has_repeats = (independent_counts != all_counts).any()
    if has_repeats:
        columns["gof_p_paper"] = g_test(all_counts, own_family, seed=seed).p_value
    return Findings(columns=columns, summary={"gof": facts[own_family], "gof_by_family": facts})


def _verdict(family: str, levels: int, consistent: bool, power: float) -> str:
    fits_any_histogram = get_family(family).free_parameters(levels) >= levels - 1
    if fits_any_histogram:
        return UNTESTABLE
    if not consistent:
        return DOES_NOT_FIT
    return FITS if power >= _MIN_POWER else TOO_FEW_VOTES
