"""Cumulative link mixed models (Saupe and Del Pin, section 4.3): thresholds by group, random stimuli and raters."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy.special import ndtr

from dissensus.arrays import FloatArray, TextArray
from dissensus.progress import progress
from dissensus.ratings import Ratings
from dissensus.stats.common.confidence import NORMAL_QUANTILE
from dissensus.stats.common.fit_warnings import NO_RATER_EFFECT
from dissensus.stats.common.groups import has_one_rater
from dissensus.stats.common.sandwich import t_quantile
from dissensus.stats.mixed.design import Design, ordinal_design
from dissensus.stats.mixed.laplace import Laplace, Sensitivity
from dissensus.stats.mixed.laplace_fit import optimise, standard_errors
from dissensus.stats.mixed.robust import RobustErrors, robust_errors
from dissensus.stats.thresholds.model import tau_names


@dataclass(frozen=True)
class MixedFit:
    """A fit of the mixed model. It is on the probit scale, on which a single rating's own noise has SD 1.

    Attributes:
        groups: The names of the groups, or "all" for a study that has none.
        tau: Each group's thresholds, shaped (groups, levels - 1).
        tau_se: Their standard errors if the model is right. For `fit_bayes`, their posterior SDs.
        sd: The SD of each kind of random effect, under "stimulus" and, if the model has it, "rater".
        converged: Whether the search or the sampler converged.
        diagnostics: `log_likelihood` for `fit_mixed`. `r_hat`, `ess` and `divergences` for `fit_bayes`.
        tau_low: The lower limits of the thresholds' 95% intervals.
        tau_high: Their upper limits.
        effects: One row for each stimulus and rater, with `kind`, `name`, `estimate`, `se`, `low` and `high`.
        warnings: Reasons to doubt the fit, as sentences.
        draws: For `fit_bayes`, one row a draw, with `chain`, `draw`, the thresholds and the SDs. Otherwise None.
    """

    groups: TextArray
    tau: FloatArray
    tau_se: FloatArray
    sd: dict[str, float]
    converged: bool
    diagnostics: dict[str, float]
    tau_low: FloatArray
    tau_high: FloatArray
    effects: pd.DataFrame
    warnings: list[str] = field(default_factory=list)
    draws: pd.DataFrame | None = None

    def table(self) -> pd.DataFrame:
        """List the thresholds.

        Returns:
            One row a group, with `group`, `tau1`, `tau2` and so on, and each of those with the suffixes `_se`, `_low`
            and `_high`. `stimulus_sd` and `rater_sd` are the same in every row.
        """
        columns: dict[str, np.ndarray] = {"group": self.groups}
        columns |= _tau_columns(self.tau, "")
        columns |= _tau_columns(self.tau_se, "_se")
        for kind, sd in self.sd.items():
            columns[f"{kind}_sd"] = np.full(len(self.groups), sd)
        columns |= _tau_columns(self.tau_low, "_low")
        columns |= _tau_columns(self.tau_high, "_high")
        return pd.DataFrame(columns)

    def extreme_share(self) -> FloatArray:
        """Compute how often each group chooses an end of the scale, as in Saupe and Del Pin's table VI.

        Returns:
            Each group's probability of the lowest or the highest score, averaged over the stimuli and over new raters.
        """
        stimuli = self.effects[self.effects["kind"] == "stimulus"]
        quality = stimuli["estimate"].to_numpy()[:, None]
        noise = np.hypot(1, self.sd.get("rater", 0))  # a new rater's shift adds to a rating's own noise
        lowest = ndtr((self.tau[:, 0] - quality) / noise)  # (stimuli, groups)
        highest = ndtr((quality - self.tau[:, -1]) / noise)
        return (lowest + highest).mean(axis=0)


def _tau_columns(values: FloatArray, suffix: str) -> dict[str, FloatArray]:
    names = [name + suffix for name in tau_names(values)]
    return dict(zip(names, values.T, strict=True))


def effects_table(design: Design, estimate: FloatArray, se: FloatArray, limits: FloatArray) -> pd.DataFrame:
    """One row for each stimulus, and then each rater. `limits` holds the 95% intervals, shaped (2, effects)."""
    sizes = [len(names) for names in design.members]
    low, high = limits
    return pd.DataFrame(
        {
            "kind": np.repeat(design.kinds, sizes),
            "name": np.concatenate(design.members),
            "estimate": estimate,
            "se": se,
            "low": low,
            "high": high,
        }
    )


def fit_mixed(ratings: Ratings, rater_effect: bool = True, content: TextArray | None = None) -> MixedFit:
    """Fit each group's thresholds in a mixed model, where stimuli and raters are random effects.

    The probability of a vote in category k or below is `Phi(tau[group, k] - stimulus effect - rater effect)`, and
    each kind of effect is normal. This is the cumulative link mixed model of Saupe and Del Pin (2025, section 4.3).
    Unlike `fit_thresholds`, it is not biased by few votes a stimulus.

    The paper samples the posterior, as `fit_bayes` does. This maximises the Laplace approximation of the likelihood,
    as R's `ordinal::clmm` does, which is far quicker.

    Args:
        ratings: A study with votes. Without groups, one set of thresholds is fitted.
        rater_effect: Give each rater a random shift, if there are rater ids.
        content: Each stimulus's content, such as its scene. Stimuli that share one are not taken as independent.

    Returns:
        A `MixedFit`, with the thresholds in `tau`, the effects' SDs in `sd`, and each stimulus's and rater's effect in
        `effects`. `tau_se` is the model's own error, as in R. `tau_low` and `tau_high` also hold if raters differ in
        more than a shift.

    Raises:
        InputError: If there are too many groups, if some share no stimuli with the rest, or if a model with a rater
            effect has over 15,000 stimuli and over 15,000 raters.

    Example:
        In this simulated study, Japan asks the most of a stimulus before it gives the top score.

        >>> from dissensus import stats
        >>> ratings = stats.simulate_countries("nivd", stimuli=20).ratings
        >>> fit = stats.fit_mixed(ratings, rater_effect=False)
        >>> fit.table().set_index("group")["tau4"].round(1).to_dict()
        {'Japan': 2.1, 'Brazil': 1.7, 'US': 1.5, 'India': 1.5}
    """
    design, data, warnings = ordinal_design(ratings, rater_effect)
    laplace = Laplace(data, logistic=False)
    with progress(None, "Mixed model") as bar:
        optimum = optimise(laplace, tick=bar.update)
        tau_se = standard_errors(laplace, optimum, tick=bar.update)
    if not optimum.converged:
        warnings.append("The mixed model did not converge.")
    if not data.has_rater_effect:
        warnings.append(NO_RATER_EFFECT)

    sensitivity = laplace.sensitivity(optimum.tau, optimum.log_sd)
    errors = robust_errors(laplace, sensitivity, design.votes, design.rater, design.contents(content))
    covariance = np.linalg.inv(sensitivity.information)  # of the thresholds, if the SDs were known
    margin = _tau_margin(errors, tau_se, covariance)
    if len(ratings.groups):
        margin[has_one_rater(ratings)] = np.nan

    sd = np.exp(optimum.log_sd).tolist()
    return MixedFit(
        groups=design.groups,
        tau=optimum.tau,
        tau_se=tau_se,
        sd=dict(zip(design.kinds, sd, strict=True)),
        converged=optimum.converged,
        diagnostics={"log_likelihood": optimum.log_likelihood},
        tau_low=optimum.tau - margin,
        tau_high=optimum.tau + margin,
        effects=_estimated_effects(design, laplace, sensitivity, covariance),
        warnings=warnings,
    )


def _tau_margin(errors: RobustErrors, tau_se: FloatArray, covariance: FloatArray) -> FloatArray:
    """Half the width of each threshold's interval.

    The error of the SDs stretches all thresholds alike. The model's own errors hold it and the robust ones do not,
    so it is added.
    """
    robust_margin = errors.variance.margin.reshape(tau_se.shape)
    with_known_sds = np.diag(covariance).reshape(tau_se.shape)
    from_sds = np.maximum(tau_se**2 - with_known_sds, 0)
    return np.sqrt(robust_margin**2 + NORMAL_QUANTILE**2 * from_sds)


def _estimated_effects(
    design: Design, laplace: Laplace, sensitivity: Sensitivity, covariance: FloatArray
) -> pd.DataFrame:
    """The table of effects. Their errors include that of the thresholds, which they follow."""
    coupling = sensitivity.coupling
    from_thresholds = ((coupling @ covariance) * coupling).sum(axis=1)
    standard_error = np.sqrt(sensitivity.variance + from_thresholds)

    degrees_of_freedom = np.array(laplace.effects.sizes) - 1.0  # of each kind
    margin = t_quantile(degrees_of_freedom)[laplace.effects.kind] * standard_error
    estimate = laplace.mode
    limits = np.stack([estimate - margin, estimate + margin])
    return effects_table(design, estimate, standard_error, limits)
