"""Everything that a study's ratings support, as tables and a summary."""

from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from dissensus.arrays import FloatArray
from dissensus.errors import InputError
from dissensus.ratings import Ratings, names
from dissensus.stats.families import get_family
from dissensus.stats.families.gsd import fit_gsd, gsd_from_moments, gsd_intervals
from dissensus.stats.goodness import compare_families, g_test, pp_plot
from dissensus.stats.groups.bayes import fit_bayes, require_sampler
from dissensus.stats.groups.extremes import extreme_shares, fit_extremes
from dissensus.stats.groups.mixed import fit_mixed
from dissensus.stats.groups.subsets import pool_groups, split_variance
from dissensus.stats.groups.thresholds import fit_thresholds, group_difference_test
from dissensus.stats.raters.preferences import Preferences, dmos, find_references, fit_preferences
from dissensus.stats.screening import judge_raters
from dissensus.stats.vos.expected import expected_vos, shrunken_vos, sos_parameter
from dissensus.stats.vos.factors import class_difference, factor_breakdown
from dissensus.stats.vos.labels import NORMALISATIONS, Vos, compute_vos
from dissensus.stats.vos.uncertainty import split_half, vos_uncertainty

TABLES = ("stimuli", "raters", "families", "groups", "group_targets", "mixed", "bayes", "extremes", "factors",
          "preferences", "clustered_ratings")  # fmt: skip


@dataclass(frozen=True)
class AnalysisOptions:
    """Each field is a flag of `dissensus analyze`, and is explained in its help."""

    family: str = "gsd"
    gof: bool = False
    normalise: str = "zscore"
    screen: str | bool | None = None
    max_groups: int | None = None
    min_group_ratings: int = 0
    shared_lapse: bool = False
    anchored: bool = False
    mixed: bool = False
    bayes: bool = False
    rater_effect: bool = True
    reference: str | None = None
    distortion: str | None = None
    level: str | None = None
    seed: int = 0


@dataclass
class Analysis:
    """`tables` are named as their CSV files, and `summary` is summary.json."""

    ratings: Ratings  # after any screening and pooling of groups
    vos: Vos
    summary: dict[str, Any]
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    preferences: Preferences | None = None

    @property
    def stimuli(self) -> pd.DataFrame:
        return self.tables["stimuli"]

    def add(self, **columns: Any) -> None:
        self.tables["stimuli"] = self.stimuli.assign(**columns)

    def join(self, other: "Analysis") -> None:
        self.tables |= other.tables | {"stimuli": self.stimuli.join(other.stimuli)}
        self.warn(other.summary["warnings"])
        self.summary |= other.summary | {
            "warnings": self.summary["warnings"],
            "omitted": self.summary["omitted"] | other.summary["omitted"],
        }

    def omit(self, columns: str, reason: str) -> None:
        self.summary["omitted"][columns] = reason

    def warn(self, warnings: list[str]) -> None:
        self.summary["warnings"] += [warning for warning in warnings if warning not in self.summary["warnings"]]


def run_analysis(ratings: Ratings, options: AnalysisOptions) -> Analysis:
    _check(ratings, options)
    if len(ratings.groups):
        ratings = pool_groups(ratings, options.max_groups, options.min_group_ratings)
    analysis = _start(ratings, options)
    fits = Analysis(analysis.ratings, analysis.vos, {"omitted": {}, "warnings": []}, {"stimuli": pd.DataFrame()})
    with ThreadPoolExecutor(1) as pool:  # the two take about equally long, and mostly outside the interpreter
        resampling = pool.submit(copy_context().run, _add_vos, analysis, options)
        _add_distributions(fits, options)
        resampling.result()
    analysis.join(fits)
    if len(analysis.ratings.groups) and ratings.summary:
        _add_group_summaries(analysis)
    elif len(analysis.ratings.groups):
        _add_groups(analysis, options)
    else:
        analysis.omit("latent", "no group column was named")
    _add_mixed_models(analysis, options)
    _add_preferences(analysis, options)
    if analysis.ratings.attributes.size:
        breakdown = factor_breakdown(analysis.vos, analysis.ratings.attributes, options.seed)
        analysis.summary["factors"] = {"tests": breakdown.tests, "skipped": breakdown.skipped}
        analysis.tables |= {"factors": breakdown.table} if len(breakdown.table) else {}
    return analysis


def _check(ratings: Ratings, options: AnalysisOptions) -> None:
    other_family = get_family(options.family).name != "gsd"
    needs_votes = {"--gof": options.gof, "--mixed": options.mixed, "--bayes": options.bayes, "--family": other_family}
    needs_votes |= {"--anchored": options.anchored, "--shared-lapse": options.shared_lapse}
    pools = options.max_groups is not None or options.min_group_ratings
    needs_groups = {"--anchored": options.anchored, "--shared-lapse": options.shared_lapse, "Pooling groups": pools}
    for flags, present, what in (
        (needs_votes, ratings.votes is not None, "single ratings or histograms, which a summary table lacks"),
        (needs_groups, len(ratings.groups), "--group COL"),
        (
            {"--screen": options.screen, "--normalise bias": options.normalise == "bias"},
            len(ratings.raters),
            "rater ids",
        ),
    ):
        for flag in (flag for flag, asked in flags.items() if asked and not present):
            raise InputError(f"{flag} needs {what}.")
    for column in filter(None, (options.reference, options.distortion, options.level)):
        ratings.attribute(column)
    if options.seed < 0:
        raise InputError("The seed must not be negative.")
    if options.bayes:
        require_sampler()


def _start(ratings: Ratings, options: AnalysisOptions) -> Analysis:
    """Judge the raters first, since screening changes all that follows."""
    screening = judge_raters(ratings, options.screen, options.normalise) if len(ratings.raters) else None
    ratings = screening.ratings if screening else ratings
    vos = screening.vos if screening else compute_vos(ratings, options.normalise)
    analysis = Analysis(
        ratings, vos, ratings.describe() | {"omitted": {}}, {"stimuli": pd.DataFrame({"stimulus": ratings.stimuli})}
    )
    if ratings.n is None:
        analysis.omit("n, p_hvos, vos_low, vos_high, vos_shrunk", "the summary table gives no number of ratings")
    else:
        analysis.add(n=ratings.n.astype(int))
    analysis.add(mos=ratings.mos, sd=ratings.sd)
    if screening is None:
        analysis.omit("recovered_mos", "there are no rater ids, so VOS is the variance of the raw ratings")
    else:
        model, analysis.tables["raters"], analysis.summary["screening"] = (
            screening.model,
            screening.table,
            screening.facts,
        )
        low, high = (model.score + sign * 1.96 * model.score_se for sign in (-1, 1))
        analysis.add(recovered_mos=model.score, recovered_mos_low=low, recovered_mos_high=high)
        analysis.warn([] if model.converged else ["The rater model did not converge, so its figures are approximate."])
    return analysis


def _add_vos(analysis: Analysis, options: AnalysisOptions) -> None:
    ratings, vos = analysis.ratings, analysis.vos
    expected = expected_vos(ratings, vos)
    analysis.warn(vos.warnings)
    analysis.add(vos_raw=vos.raw, vos=vos.vos, hvos=pd.array(vos.label, "Int64"))
    if vos.n is not None:
        spread = vos_uncertainty(vos, seed=options.seed)
        shrunk = shrunken_vos(vos, expected, spread.sampling_variance)
        analysis.add(p_hvos=spread.p_hvos, vos_low=spread.low, vos_high=spread.high, vos_shrunk=shrunk)
    analysis.add(vos_expected=expected, vos_excess=vos.vos - expected)
    halves = split_half(ratings, vos, seed=options.seed) if ratings.votes else {}
    analysis.summary["vos"] = {
        "variance_of": NORMALISATIONS[vos.normalisation],
        "cut": vos.cut,
        "hvos": int(vos.hvos.sum()),
        "sos_a": sos_parameter(ratings),
        "mann_whitney": class_difference(vos),
    }
    analysis.summary["reliability"] = {
        name: {"split_half": half.reliability, "ceiling": half.ceiling} for name, half in halves.items()
    }


def probability_columns(pmf: FloatArray) -> dict[str, FloatArray]:
    return {f"p{level}": column for level, column in enumerate(pmf.T, 1)}


def gsd_parameters(ratings: Ratings) -> FloatArray:
    """psi and rho by maximum likelihood or, for a summary table, by moments on the scale mapped to [1, 5]."""
    if ratings.votes:
        return fit_gsd(ratings.counts).parameters
    return gsd_from_moments(ratings.scale.to_levels(ratings.mos), (ratings.sd / ratings.scale.step) ** 2)


def _add_distributions(analysis: Analysis, options: AnalysisOptions) -> None:
    ratings, family = analysis.ratings, get_family(options.family)
    psi, rho = gsd_parameters(ratings).T
    analysis.add(psi=psi, rho=rho)
    analysis.summary["family"] = family.name
    if not ratings.votes:
        analysis.omit("psi_low, psi_high, rho_low, rho_high, p1..", "a summary table has no votes")
        if edge := int(np.isin(rho, (0, 1)).sum()):
            analysis.warn([f"{edge:,} stimuli have an SD at or past what five categories allow; their rho is 0 or 1."])
        return
    ends, fit = gsd_intervals(ratings.counts).reshape(-1, 4).T, family.fit(ratings.counts)
    analysis.add(**dict(zip(("psi_low", "psi_high", "rho_low", "rho_high"), ends, strict=True)))
    analysis.add(**dict(zip(family.parameter_names, fit.parameters.T, strict=False)), **probability_columns(fit.pmf))
    analysis.tables["families"] = compare_families(ratings.counts)
    analysis.summary["best_family"] = analysis.tables["families"]["family"].iloc[0]
    if options.gof:
        test = g_test(ratings.counts, family, seed=options.seed)
        plot = pp_plot(test.p_value)
        analysis.add(gof_p=test.p_value)
        analysis.summary["gof"] = {
            "rejected": np.mean(test.p_value < 0.05),
            "exact": test.exact.mean(),
            "p_value": plot.p_value,
            "consistent": plot.consistent,
        }


def _add_group_summaries(analysis: Analysis) -> None:
    ratings = analysis.ratings
    cells = ratings.group_summary
    pairs = pd.MultiIndex.from_product([ratings.stimuli, ratings.groups], names=["stimulus", "group"])
    columns = {"mos": cells.mos.ravel(), "sd": cells.sd.ravel()}
    if cells.n is not None:
        columns["n"] = cells.n.ravel().astype(np.int64)
    analysis.tables["group_targets"] = pd.DataFrame(columns, pairs).reset_index()
    analysis.omit("latent", "thresholds need votes, which a summary table lacks")


def _add_groups(analysis: Analysis, options: AnalysisOptions) -> None:
    ratings = analysis.ratings
    fit, (within, between) = fit_thresholds(ratings, options.shared_lapse, options.anchored), split_variance(ratings)
    analysis.warn(fit.warnings)
    analysis.add(latent=fit.latent, variance_within=within, variance_between=between)
    groups = fit.table().join(extreme_shares(ratings, fit))
    groups.insert(1, "n", ratings.group_counts.sum(axis=(0, 2)))
    pairs = pd.MultiIndex.from_product([ratings.stimuli, ratings.groups], names=["stimulus", "group"])
    targets = pairs.to_frame(index=False).assign(**probability_columns(fit.probabilities().reshape(len(pairs), -1)))
    analysis.tables |= {"groups": groups, "group_targets": targets}
    analysis.summary["thresholds"] = {
        "log_likelihood": fit.log_likelihood,
        "converged": fit.converged,
        "groups_differ": group_difference_test(ratings, fit, options.anchored),
        "between_share": np.nansum(between) / np.nansum(within + between),
        "standard_errors": "The _se columns and the test take all ratings as independent, which overstates their "
        "precision. With rater ids, the _clustered_se columns allow for one rater's ratings being alike.",
    }


def _add_mixed_models(analysis: Analysis, options: AnalysisOptions) -> None:
    ratings = analysis.ratings
    fits = {"mixed": fit_mixed(ratings, options.rater_effect)} if options.mixed else {}
    fits |= {"bayes": fit_bayes(ratings, options.rater_effect, seed=options.seed)} if options.bayes else {}
    for name, fit in fits.items():
        analysis.tables[name] = fit.table()
        analysis.summary[name] = {"sd": fit.sd, "converged": fit.converged, **fit.diagnostics}
        analysis.warn(fit.warnings)
    if options.mixed and len(ratings.groups) and ratings.scale.levels > 2:
        extremes = fit_extremes(ratings, seed=options.seed)
        analysis.tables["extremes"] = extremes.table
        analysis.summary["extremes"] = {"stimulus_sd": extremes.stimulus_sd, "log_likelihood": extremes.log_likelihood}
        analysis.warn(extremes.warnings)


def _add_preferences(analysis: Analysis, options: AnalysisOptions) -> None:
    """Columns that the user named must work. Those found by their usual names may turn out not to."""

    def column(given: str | None, *usual: str) -> str | None:
        return given or next((name for name in analysis.ratings.attributes if names.key(name) in usual), None)

    try:
        _fit_preferences(
            analysis,
            column(options.reference, "reference", "ref", "refimg"),
            column(options.distortion, "distortion", "distortiontype"),
            column(options.level, "level", "distortionlevel"),
            options.seed,
        )
    except InputError as error:
        if options.reference or options.distortion or options.level:
            raise
        analysis.omit("preferences", str(error))


def _fit_preferences(
    analysis: Analysis, reference: str | None, distortion: str | None, level: str | None, seed: int
) -> None:
    ratings, references = analysis.ratings, None
    if reference and ((found := find_references(ratings, reference, level or distortion)) >= 0).any():
        references = found
        analysis.add(dmos=dmos(ratings, found))
        analysis.warn(
            [f"{(found < 0).sum():,} stimuli have no rated reference, and so no DMOS."] if (found < 0).any() else []
        )
    elif reference:
        analysis.omit("dmos", f"no stimulus has a rated reference by {reference}, so curves fit the scores themselves")
    if not level:
        return
    analysis.preferences = preferences = fit_preferences(ratings, level, distortion, references, seed)
    facts = ("k", "p_value", "silhouette", "stability", "agreement")
    analysis.summary["clusters"] = {
        name: {"raters": len(curves.raters), **{fact: getattr(curves.clusters, fact) for fact in facts}}
        for name, curves in preferences.curves.items()
    }
    votes, overall = ratings.require_votes(), preferences.overall
    if unfitted := len(ratings.raters) - len(overall.raters):
        analysis.warn([f"{unfitted:,} raters saw too few levels for a preference curve, and are in no cluster."])
    cluster = (
        pd.Series([f"cluster{k}" for k in overall.clusters.kmeans], overall.raters).reindex(ratings.raters).to_numpy()
    )
    columns = {"stimulus": ratings.stimuli[votes.stimulus], "rater": ratings.raters[votes.rater], "score": votes.score}
    analysis.tables["preferences"] = preferences.table()
    analysis.tables["clustered_ratings"] = pd.DataFrame(columns | {"cluster": cluster[votes.rater]})
