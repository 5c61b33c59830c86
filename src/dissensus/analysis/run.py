"""Run every section that a study's ratings support."""

from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context

import pandas as pd

from dissensus.analysis.distributions import distribution_findings
from dissensus.analysis.factors import factor_findings
from dissensus.analysis.groups import group_findings
from dissensus.analysis.mixed import mixed_findings
from dissensus.analysis.options import AnalysisOptions, check_options
from dissensus.analysis.preferences import preference_findings
from dissensus.analysis.raters import rater_findings
from dissensus.analysis.result import Analysis, Findings
from dissensus.analysis.roles import Roles
from dissensus.analysis.vos import vos_findings
from dissensus.arrays import TextArray
from dissensus.ratings import Ratings
from dissensus.stats.common.group_limits import check_groups
from dissensus.stats.common.groups import pool_groups
from dissensus.stats.raters.screening import judge_raters
from dissensus.stats.vos.labels import Vos, compute_vos


def run_analysis(ratings: Ratings, options: AnalysisOptions) -> Analysis:
    """Compute every section. The order in which their findings are joined is that of the output's columns."""
    check_options(ratings, options)
    if len(ratings.groups):
        ratings = pool_groups(ratings, options.max_groups, options.min_group_ratings)
        mixed_on_all_groups = (options.mixed or options.bayes) and not options.balances
        check_groups(ratings, mixed=mixed_on_all_groups)
    roles = Roles.of(ratings, options)
    excluded = roles.references(ratings) if options.exclude_references else None

    # Removing raters changes all that follows, so it comes first. Otherwise the groups need not wait for the raters.
    screening = None
    if options.screen:
        screening = judge_raters(ratings, options.screen, options.normalise, excluded)
        ratings = screening.ratings

    # Both threads work mostly outside the interpreter. The copied context tells the second whether to show progress.
    with ThreadPoolExecutor(max_workers=1) as pool:
        groups_job = pool.submit(copy_context().run, group_findings, ratings, options)
        distributions_job = pool.submit(copy_context().run, distribution_findings, ratings, options)

        if screening is None and len(ratings.raters):
            screening = judge_raters(ratings, None, options.normalise, excluded)
        vos = screening.vos if screening else _vos_without_rater_ids(ratings, options, excluded)

        findings = _mos_findings(ratings)
        findings |= rater_findings(screening)
        findings |= vos_findings(ratings, vos, options.seed)
        findings |= distributions_job.result()
        findings |= groups_job.result()

    findings |= mixed_findings(ratings, options, roles)
    findings |= preference_findings(ratings, options, roles)
    findings |= factor_findings(ratings, vos, roles, options.seed)
    findings |= Findings(summary={"content": roles.content})
    return Analysis.of(ratings, vos, findings)


def _vos_without_rater_ids(ratings: Ratings, options: AnalysisOptions, excluded: TextArray | None) -> Vos:
    left_out = None if excluded is None else pd.Index(ratings.stimuli).isin(excluded)
    return compute_vos(ratings, options.normalise, left_out)


def _mos_findings(ratings: Ratings) -> Findings:
    columns = {"mos": ratings.mos, "sd": ratings.sd}
    if ratings.n is None:
        missing = "n, p_hvos, vos_low, vos_high, vos_shrunk"
        reason = "the summary table gives no number of ratings"
        return Findings(columns=columns, omitted={missing: reason, "p_hvos_new_panel": reason})
    return Findings(columns={"n": ratings.n.astype(int), **columns})
