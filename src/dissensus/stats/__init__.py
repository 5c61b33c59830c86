"""Ratings -> VOS, distribution fits, group thresholds and rater models. No torch, no files, no printing."""

from dissensus.stats.common.groups import balanced_subset, pool_groups, slider_to_acr, split_variance
from dissensus.stats.families import FAMILIES
from dissensus.stats.families.goodness import compare_families, g_test, pp_plot
from dissensus.stats.families.gsd import fit_gsd, gsd_from_moments, gsd_intervals
from dissensus.stats.families.resampling import effectiveness, resample_panel
from dissensus.stats.group_tests.difference import group_difference_test
from dissensus.stats.mixed.bayes import fit_bayes
from dissensus.stats.mixed.extremes import extreme_shares, fit_extremes
from dissensus.stats.mixed.fit import fit_mixed
from dissensus.stats.raters.differential import differential_scores, dmos, find_references
from dissensus.stats.raters.model import fit_rater_model
from dissensus.stats.raters.reliability import rater_table, screen
from dissensus.stats.raters.tastes.preferences import fit_preferences
from dissensus.stats.thresholds.fit import fit_thresholds
from dissensus.stats.thresholds.model import COUNTRY_PRESETS
from dissensus.stats.thresholds.simulation import simulate_countries
from dissensus.stats.vos.classes import class_difference
from dissensus.stats.vos.expected import expected_vos, shrunken_vos, sos_parameter
from dissensus.stats.vos.factors import factor_breakdown
from dissensus.stats.vos.halves import split_half
from dissensus.stats.vos.labels import compute_vos, high_vos
from dissensus.stats.vos.uncertainty import vos_uncertainty

__all__ = [
    "COUNTRY_PRESETS",
    "FAMILIES",
    "balanced_subset",
    "class_difference",
    "compare_families",
    "compute_vos",
    "differential_scores",
    "dmos",
    "effectiveness",
    "expected_vos",
    "extreme_shares",
    "factor_breakdown",
    "find_references",
    "fit_bayes",
    "fit_extremes",
    "fit_gsd",
    "fit_mixed",
    "fit_preferences",
    "fit_rater_model",
    "fit_thresholds",
    "g_test",
    "group_difference_test",
    "gsd_from_moments",
    "gsd_intervals",
    "high_vos",
    "pool_groups",
    "pp_plot",
    "rater_table",
    "resample_panel",
    "screen",
    "shrunken_vos",
    "simulate_countries",
    "slider_to_acr",
    "sos_parameter",
    "split_half",
    "split_variance",
    "vos_uncertainty",
]
